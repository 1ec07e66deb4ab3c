"""Graphs: `libraries` (networkx, igraph) and the files `graphml`, `gexf`, `gml`, `node_link`, `pajek` and `ucinet`.

Most become `records`, a list of nodes and a list of edges with their attributes. The files are not read through
networkx or igraph, which merge parallel edges and take the first of several networks without a word.
"""
