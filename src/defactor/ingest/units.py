"""Orders the units, reconciles their spellings, and finds those that are aggregates."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal

from defactor.errors import listing
from defactor.ingest.table import Log

_TOTAL = re.compile(r"_?T$|(?i:total|(all|both)(?![^\W_]))")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_APOSTROPHE = re.compile("[’‘ʼ`´]")
_AGGREGATE_NAMES = re.compile(
    r"world|total|all countries|arab world|oecd( members| total|.-.total| average)?"
    r"|euro ?(area|zone).*|european union.*"
    r"|(high|low|middle|(lower|upper).middle|low & middle).income.*"
    r"|(east asia|europe|latin america|middle east|asia) (&|and) .*|(north america|south asia)"
    r"|sub-saharan africa.*|least developed countries.*|africa|europe|asia|western hemisphere"
    r"|((major |other )?advanced|emerging|developing).* (economies|markets|asia|europe)( \(.*)?"
    r"|africa (eastern|western) and .*|central europe and the baltics|.*small states"
    r"|(early|late|pre|post)-demographic dividend|ibrd only|ida (only|blend|total|& ibrd total)"
    r"|heavily indebted poor countries.*|fragile and conflict affected.*|not classified"
    r"|(very high|high|medium|low) human development|arab states|middle east, north africa.*",
    re.IGNORECASE,
)
_AGGREGATE_CODES = re.compile(
    # The World Bank's
    r"WLD|EMU|EUU|OED|HIC|LIC|LMC|UMC|MIC|LMY|EAS|ECS|LCN|MEA|NAC|SAS|SSF|SSA|ARB|LDC|AFE|AFW|EAP"
    r"|ECA|LAC|MNA|IBD|IBT|IDA|HPC|FCS|CEB|CSS|EAR|IDB|IDX|INX|LTE|OSS|PRE|PSS|PST|SST|TEA|TEC|TLA"
    r"|TMN|TSA|TSS"
    # Those of the OECD, the BIS, the UNDP, Our World in Data and Eurostat
    r"|OECD|OAVG|G-?7|G-?20|XM|XW|ZZ[A-K]\.[A-Z]+|OWID_WRL|EFTA|(EA|EU|EEA)(\d\d(_\d{4})?)?"
)


def is_total(label: str) -> bool:
    """Return whether a label names the total of a dimension, as "_T" and "Both sexes" do."""
    return bool(_TOTAL.match(label))


def without_decimals(labels: list[str]) -> list[str] | None:
    """Return ids such as 1.0 without their ".0" if every one has it, and otherwise None."""
    if not (any(labels) and all(re.fullmatch(r"-?\d+\.0", label) for label in labels if label)):
        return None
    return [label.removesuffix(".0") for label in labels]


def in_order(labels: Iterable[str]) -> list[str]:
    """Return the distinct labels in sorted order.

    If all are numbers they sort by value, with ties broken by text. Otherwise they sort by code
    point.
    """
    ordered = sorted(set(labels))
    return sorted(ordered, key=Decimal) if all(map(_NUMBER.fullmatch, ordered)) else ordered


def respellings(labels: Iterable[str]) -> dict[str, str]:
    """Map each label that differs from another only in its apostrophes to the spelling kept."""
    known = set(labels)
    groups: dict[str, list[str]] = {}
    for label in sorted(filter(_APOSTROPHE.search, known)):
        plain = _APOSTROPHE.sub("'", label)
        groups.setdefault(plain, [plain] if plain in known else []).append(label)
    return {other: first for first, *others in groups.values() for other in others}


def place_units(labels: list[str], log: Log) -> tuple[list[str], dict[str, int]]:
    """Return the sorted units, and a mapping from every label to its position among them."""
    if "".join(labels).isascii() and all(map(str.isdigit, labels)):  # the common large case
        units = sorted(sorted(dict.fromkeys(labels)), key=Decimal)
        return units, dict(zip(units, range(len(units)), strict=True))
    respelt = respellings(labels)
    if respelt:
        pairs = listing(f"{other} is {kept}" for other, kept in respelt.items())
        log.warn(
            "merged_unit_spellings",
            f"ids that differ only in their apostrophes are one unit: {pairs}.",
        )
    units = in_order(label for label in labels if label not in respelt)
    if not all(map(_NUMBER.fullmatch, units)):
        _warn_of_lookalikes(units, log)
    index = {unit: position for position, unit in enumerate(units)}
    return units, index | {other: index[kept] for other, kept in respelt.items()}


def aggregates(units: list[str], joint: bool) -> list[str]:
    """Return the units whose names look like aggregates of other units, such as "World".

    `joint` says that the names join several columns. A model later warns of those in its sample.
    """

    def is_sum(label: str) -> bool:
        return bool(_AGGREGATE_NAMES.fullmatch(label) or _AGGREGATE_CODES.fullmatch(label))

    if joint:  # Only the first part counts: a later one, such as a continent, may be just a label.
        found = [unit for unit in units if is_sum(unit.partition(" / ")[0])]
    else:
        found = [unit for unit in units if not unit.isdigit() and is_sum(unit)]
    return found if len(found) < len(units) else []


def _warn_of_lookalikes(units: list[str], log: Log) -> None:
    plain = {
        u: unicodedata.normalize("NFKC", u).casefold().rstrip(".").replace(" ", "") for u in units
    }
    spellings = Counter(plain.values())
    if alike := sorted(
        (unit for unit in units if spellings[plain[unit]] > 1), key=plain.__getitem__
    ):
        log.warn(
            "similar_unit_names",
            f"these ids are spelt almost alike, but count as separate units: {listing(alike)}.",
        )
