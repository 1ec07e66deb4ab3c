"""The names that people give to columns."""

import keyword
import re
import unicodedata
from collections.abc import Collection, Sequence


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# Words that mark the two ends of a pair, alone or within a longer name: `origin`, `from_zone`, `StartStationID`.
SOURCE_WORDS = _words(
    "source src origin orig from start sender home residence pickup caller exporter citing boarding "
    "origen origine origem residencia résidence residenza domicile von quelle quell herkunft wohn herkomst откуда"
)
TARGET_WORDS = _words(
    "target tgt trg dst destination dest to end receiver recipient work workplace dropoff callee importer cited "
    "alighting destino destinazione trabajo travail lavoro nach ziel arbeit bestemming naar vers куда"
)
END_WORDS = SOURCE_WORDS + TARGET_WORDS
# Of those, the words that titles use in other senses too: `Journey to work`.
_EVERYDAY = _words("from to start end home work von nach source target trabajo travail lavoro arbeit naar vers")
# One enters a railway at the source, but a country at the target. Such words raise a question and settle nothing.
_HINTS = {
    "source": _words("entry departure sending previous départ partenza salida"),
    "target": _words("exit arrival receiving current arrivée arrivo llegada"),
}
# What may stand beside such a word in the name of an axis: `Place of work`, `Destination zone`.
PLACE_WORDS = _words(
    "of the usual place area zone region country state county province district city town municipality station stop "
    "airport port site plot node taz iso fips id code name no row "
    "d de di du del lieu lugar luogo pays país paese région región regione département provincia commune comune "
    "municipio zona ort land gebiet kreis gemeinde bezirk"
)
_COMPOUND = re.compile(r"\b(herkunft|quell|wohn|ziel|arbeit)s?(ort|land|gebiet|kreis|gemeinde|bezirk|region|zone)\b")
# Whole names that mark the ends only when both are there.
END_PAIRS = tuple(
    tuple(pair.split("/"))
    for pair in _words(
        "o/d i/j u/v node1/node2 node_1/node_2 node_a/node_b id1/id2 v1/v2 var1/var2 row/col row/column ego/alter "
        "otaz/dtaz o_taz/d_taz ozone/dzone o_zone/d_zone o_zone_id/d_zone_id o_id/d_id h_geocode/w_geocode "
        "pulocationid/dolocationid init_node/term_node van/naar de/vers fra/til från/till desde/hasta"
    )
)
# The two sides of a network, which are the ends in the order of their columns: `plant`, `Pollinator species`.
_ROLE_PAIRS = tuple(
    pair.split("/")
    for pair in _words(
        "plant/pollinator plant/visitor plant/animal plant/insect plant/herbivore plant/frugivore plant/disperser "
        "flower/pollinator flower/visitor host/parasite host/parasitoid host/pathogen host/virus predator/prey "
        "consumer/resource lower/higher user/item user/product user/movie customer/product buyer/seller "
        "lender/borrower donor/recipient author/paper actor/movie winner/loser"
    )
)
_ROLE_SUFFIX = re.compile(r"_?(id|name|code|species|sp|taxon)$")
COUNT_WORDS = _words(
    "weight weights count counts flow flows trips events freq frequency volume passengers migrants commuters "
    "visits flights messages calls contacts interactions journeys movers workers jobs demand shipments anzahl viajes"
)
COUNT_NAMES = _words("n w value total num number cnt trip tij people persons pax")
AMOUNT_NAMES = _words("weight volume value number")  # as often kilograms, money or ids
# Things that are counted, and that have such an amount too.
GOODS_WORDS = _words(
    "parcels packages consignments containers pallets boxes crates bags items pieces units loads deliveries orders "
    "transactions payments loans invoices sales trucks lorries wagons vessels ships animals head catches landings"
)
_COUNT_FILLERS = _words("total all sum number num no n of edge link estimate estimated")
TIME_WORDS = _words("time timestamp date datetime ts t epoch unix unixtime year month week day hour period when at")
UNIT_NAMES = _words("unit uom unit_of_measure unit_measure measure measures indicator statistic einheit unidad unité")
MEASURE_WORDS = _words(
    "distance dist cost length km miles duration minutes seconds price fare rating score rank share rate percent "
    "id code type mode class key layer index lon lng lat longitude latitude x y population age moe "
    "percentage pct proportion ratio per kg kgs kilos kilograms grams lb lbs tons tonnes "
    "litres liters usd eur gbp dollars euros zip postcode tonnage metres meters hrs mins secs mwh kwh revenue "
    "temperature altitude height delay thousands millions prozent anteil pourcentage porcentaje percentuale "
    "entfernung distanz distancia distanza dauer durée duración jahr année año"
)
ID_NAMES = _words("id node node_id nodeid zone zone_id taz geoid vertex code label name")
SYNONYMS = {"longitude": "lon", "long": "lon", "lng": "lon", "latitude": "lat"}
TARGET_COLUMNS = _words("strength out_strength in_strength degree out_degree in_degree")

_TOTAL_WORDS = (
    "totals?|totale|totalt|totaal|totaux|gesamt|insgesamt|zusammen|i_alt|yhteensä|razem|ogółem|celkem|spolu|összesen"
    "|ukupno|skupaj|kokku|toplam|всего|итого|合計|合计|総数|總計|总计|합계"
)
_SUM_WORDS = "sums?|summe|summa|suma|somme|ensemble|σ|all|alle|tous|toutes|todos|todas|margin|productions?|attractions?"
_TOTAL = re.compile(rf"((grand|row|column|col|sub)_?)?({_TOTAL_WORDS})(_(in|out|general|général))?")
_MAYBE_TOTAL = re.compile(rf"(.*_)?(totals?|{_SUM_WORDS})(_.*)?")
TOTAL_HINT = re.compile(f"{_TOTAL_WORDS}|{_SUM_WORDS}".replace("_", " "))  # a quick first look, at text in lower case
_WHOLE = re.compile(r"(all|sum|total|both|whole)(_.*)?|world")
_PART = re.compile(r"(?i)\W*(of which|darunter|davon|dont|di cui|waarvan)\b")
_DESCRIPTION = re.compile(
    r"(?i)(total )?(population|abundance)|code|year|rank|mean|average|median|richness|latitude|longitude|n[or]\.|#"
    r"|(no\.|number) of .*|net (migration|flow|gain)"
)
_UNIT_IN_BRACKETS = re.compile(r"[(\[](k?g|t|[ckm]?m[23²³]?|ha|min|%|'?000s?|1,?000s?)[)\]]$")
_SUMMARY = re.compile(
    r"((row|col|column|total|in|share)_)?(percent(age)?|per_cent|pct|share|proportion|mean|average)(_(of_.*|total|share))?"
)
# Matched against a name's letters run together, so that `starttime`, `TripNo` and `bike_id` need no word breaks.
_TIME = re.compile(r".*(time|timestamp|date)|(departure|arrival)(secs?|mins?)?|(start|end|stop)(hour|day|secs?)?|tod")
_NO_COUNT = re.compile(
    r".*(duration|distance|length|purpose|category|status|speed|gender)(s|secs?|mins?|km|m)?|sex"
    # One of a thing, or its number, is an id: `flight`, unlike `flights`.
    r"|(trip|tour|ride|bike|user|person|vehicle|veh|card|order|event|record|row|case|call|message|msg|flight|route|line"
    r"|household|hh|edge|link|session|customer|driver|taxi|serial|seq|journey|train|service|ticket|invoice|booking"
    r"|shipment|transaction|patient|tail|gate|platform|wave|round|season|quarter)(id|no|nr|num|number|code|type)?"
    r"|.*nummer"
)
_AMOUNT_WORDS = _words("value amount volume trade exports imports usd eur gbp tonnes tons kg")
_PERIOD = re.compile(r"(?i)per[ _]?(hour|day|week|month|year)")  # `trips per day` are counts, unlike `per capita`
_FOOTNOTE_MARK = re.compile(r"(?<=\S)( ?[(\[](\d\d?|[a-z]|note \d+)[)\]]| \d\)| ?[*†‡¹²³]+)$")


def identifier(name: object) -> str:
    """A column's name as declarations spell it: ` Median Income ` is `median_income`."""
    text = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", str(name)).lower()).strip("_")
    if text[:1].isdigit():
        return f"x{text}"
    return f"{text}_" if keyword.iskeyword(text) else text


def words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name)).lower()
    return re.findall(r"[^\W\d_]+", _COMPOUND.sub(r"\1 \2", spaced))


def has_word(name: str, words: Sequence[str]) -> bool:
    return any(word in words for word in words_of(name))


def is_count(name: str) -> bool:
    """Whether the name as a whole says so: `car trips` and `Number of visits` do, `weight_kg` and `net weight` not."""
    if "%" not in name and identifier(name) in COUNT_NAMES:
        return True
    words = [word for word in words_of(re.sub(r"\(.*\)", "", _PERIOD.sub("", name))) if word not in _COUNT_FILLERS]
    if not words or is_no_count(name) or has_word(name, ("mean", "average", "avg", "median")):
        return False
    return words[-1] in COUNT_WORDS and (len(words) == 1 or not words[-1].startswith("weight"))


def is_time(name: str) -> bool:
    timed = has_word(name, TIME_WORDS) or _TIME.fullmatch("".join(words_of(name))) is not None
    return timed and not (has_word(name, COUNT_WORDS) and not has_word(name, ("time", "date")))  # `day trips`


def is_no_count(name: str) -> bool:
    """The name of a time, an id, a category, a share or a quantity with a unit."""
    name = _PERIOD.sub("", name)
    measure = has_word(name, MEASURE_WORDS) or _NO_COUNT.fullmatch("".join(words_of(name))) is not None
    return measure or is_time(name) or bool(re.search("[%$€£]", name) or _UNIT_IN_BRACKETS.search(name))


def is_amount(name: str) -> bool:
    """The name of a value or a mass that flows, such as `value_usd` or `Tonnes`; not of a price or a share."""
    is_rate = has_word(name, ("per", "unit", "price", "cost", "share", "mean", "average")) or "%" in name
    return has_word(name, _AMOUNT_WORDS) and not is_rate and not is_time(name)


def _singular_words(title: str) -> set[str]:
    return {word if word in END_WORDS + PLACE_WORDS else word.removesuffix("s") for word in words_of(title)}


def axis_of(title: str) -> str | None:
    """The end, "source" or "target", if the title says that and nothing else, as `Origin zone` does."""
    words = _singular_words(title) - set(PLACE_WORDS)
    if not words:
        return None
    return "source" if words <= set(SOURCE_WORDS) else "target" if words <= set(TARGET_WORDS) else None


def hinted_axis(title: str) -> str | None:
    """The axis that a title such as `Trips by destination` or `Exit stops` suggests, without proving it."""
    words = _singular_words(title) - set(_EVERYDAY)
    if words & {"current", "destination"}:  # a migrant has a residence at either end
        words.discard("residence")
    if not has_word(title, ("from",)) or not has_word(title, ("to",)):
        words |= {"from", "to"}.intersection(words_of(title)[-1:])  # `Moving to`
    source, target = (words & {*SOURCE_WORDS, *_HINTS["source"]}), (words & {*TARGET_WORDS, *_HINTS["target"]})
    return None if bool(source) == bool(target) else "source" if source else "target"


def halves(corner: str) -> tuple[str, str]:
    """The titles of the rows and of the columns in a corner cell such as `from/to`."""
    rows, _, columns = corner.replace("\\", "/").partition("/")
    return ("", rows) if re.search("[→>]", rows) and not columns else (rows.strip(), columns.strip())


def without_footnote(label: str) -> str:
    return _FOOTNOTE_MARK.sub("", label)


def marked_twin(labels: Collection[str]) -> str | None:
    """A label such as `Ash*`, if `Ash` is one too."""
    marked = [label for label in labels if label[-1:] in ")]*†‡¹²³"]
    plain = set(labels).difference(marked) if marked else set()
    return next((label for label in marked if without_footnote(label) in plain), None)


def is_total(label: str) -> bool:
    return _TOTAL.fullmatch(identifier(without_footnote(label))) is not None


def may_be_total(label: str) -> bool:
    """Labels such as `All` or `Sum`, which are also the names of real places."""
    return not label or is_total(label) or _MAYBE_TOTAL.fullmatch(identifier(label)) is not None


def starts_as_total(label: str) -> bool:
    """`All modes`, `Both sexes` and `World`, but not `Production`."""
    return _WHOLE.fullmatch(identifier(label)) is not None


def states_percent(title: str) -> bool:
    """`Trips by area (%)`, but not `A 10% sample`."""
    return re.search(r"(?i)(^|[(\[,:] ?|\bin )(%|per ?cent(ages?)?|prozent)[)\]]?$", title) is not None


def is_part(label: str) -> bool:
    """`of which students`, whose events another line has too."""
    return _PART.match(label) is not None


def is_description(label: str) -> bool:
    """`Population`, `Mean` or `Height (cm)`: a line of a matrix that tells about the nodes, and is not one."""
    return bool(_DESCRIPTION.fullmatch(label.strip('"')) or _UNIT_IN_BRACKETS.search(label))


def is_summary(label: str) -> bool:
    """The label of a line of percentages or means, unlike `Top 10%`."""
    name = identifier(label.replace("%", " percent "))
    return _SUMMARY.fullmatch(name) is not None


def end_candidates(header: Sequence[str]) -> list[tuple[int, int]]:
    """The pairs of columns whose names say source and target; several if the names do not settle it."""
    plain = [identifier(name) for name in header]
    for first, second in (("source", "target"), *END_PAIRS):
        if first in plain and second in plain:
            return [(plain.index(first), plain.index(second))]
    sources, targets = _marked(header, SOURCE_WORDS, TARGET_WORDS), _marked(header, TARGET_WORDS, SOURCE_WORDS)
    pairs = [(i, j, rest) for i, rest in sources for j, other in targets if rest == other]
    for preferred in ([], ["id"], ["code"]):
        if best := [(i, j) for i, j, rest in pairs if rest[-1:] == preferred]:
            return best
    return [(i, j) for i, j, _ in pairs] or [(i, j) for i, _ in sources for j, _ in targets] or role_columns(header)


def role_columns(header: Sequence[str]) -> list[tuple[int, int]]:
    """The pairs of columns named like the two sides of a network."""
    places: dict[str, list[int]] = {}
    for place, name in enumerate(header):
        places.setdefault(_ROLE_SUFFIX.sub("", identifier(name)), []).append(place)
    return [(min(i, j), max(i, j)) for a, b in _ROLE_PAIRS for i in places.get(a, ()) for j in places.get(b, ())]


def _marked(header: Sequence[str], words: Sequence[str], others: Sequence[str]) -> list[tuple[int, list[str]]]:
    """Columns that carry one of the words and could hold ids, each with the rest of its name."""
    not_ids = (*others, *TIME_WORDS, *COUNT_WORDS, "lon", "lng", "lat", "longitude", "latitude", "x", "y")
    return [
        (place, [word for word in words_of(name) if word not in words])
        for place, name in enumerate(header)
        if has_word(name, words) and not has_word(name, not_ids)
    ]


def describes_nodes(header: Sequence[str]) -> bool:
    plain = {SYNONYMS.get(name, name) for name in map(identifier, header)}
    located = plain >= {"lon", "lat"} or plain >= {"id", "x", "y"}
    return (located or bool(plain & set(TARGET_COLUMNS[1:]))) and not end_candidates(header)


def familiarity(row: Sequence[str], given: Sequence[str] = ()) -> int:
    """How strongly a row reads as the names of columns; 2 or more settles it."""
    plain = {identifier(cell) for cell in row}
    known = {*ID_NAMES, *SYNONYMS, *SYNONYMS.values(), *TARGET_COLUMNS, "x", "y", "weight", "count"}
    ends = [(row[i], row[j]) for i, j in end_candidates(row)]
    named = any(max(len(words_of(a)), len(words_of(b))) <= 4 and not re.search(r"\d\d", a + b) for a, b in ends)
    score = 2 * named + 2 * len(plain & {identifier(name) for name in given}) + ("id" in plain)
    return score + len(plain & known) - (plain >= {"x", "y"})
