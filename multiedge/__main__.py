from multiedge.cli import main

main()
