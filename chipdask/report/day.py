"""The section on a scored window: its findings in sentences, and its most surprising rows."""

from typing import Any

import pandas as pd

from chipdask.anomalies import FALSE_DISCOVERIES, Anomalies, Finding
from chipdask.model.result import Result
from chipdask.report.levels import Level
from chipdask.report.moments import Moments
from chipdask.report.section import LONGEST_ID, SHOWN_ROWS, Card, Section, pair_name, rows_named
from chipdask.report.tables import Table
from chipdask.report.wording import as_typed, listed, number, several

_NOUNS = {
    "nodes": ("node", "nodes"),
    "pairs": ("pair", "pairs"),
    "block_pairs": ("pair of groups", "pairs of groups"),
}


def day_section(result: Result, found: Anomalies, scorer: Result | None = None) -> Section:
    """`result` is the page's fit, and `scorer` the one that judged the window, if it is another."""
    teller = _Teller(found, Level.of_blocks(scorer or result))
    n_findings, window = sum(found.n_findings.values()), teller.moments.window(found.since)
    cards = [teller.card(finding) for finding in found.findings]
    if not found.n_findings["log"] and len(found.whole.past) > 1:
        cards.append(teller.card(found.whole))
    tables = {
        f"The most surprising {plural}": table
        for name, (_, plural) in _NOUNS.items()
        if (table := teller.table(name)).rows
    }
    pairs = found.pairs.head(SHOWN_ROWS)
    return Section(
        "day",
        "The day" if teller.moments.is_day else "Findings",
        f"{window}: {several(n_findings, 'finding') if n_findings else 'nothing unusual'}",
        teller.lead(),
        cards,
        tables,
        rows_named(result, found.nodes.head(SHOWN_ROWS), pairs),
    )


def _expected(value: float) -> str:
    return "next to none" if value < 0.05 else f"about {number(value, 2)}"


def _chance(value: float) -> str:
    return "< 0.001" if value < 0.001 else number(value, 2)


class _Teller:
    def __init__(self, found: Anomalies, blocks: Level) -> None:
        self.found, self.blocks = found, blocks
        zone = found.clock.timezone or blocks.result.intensity.rhythm.timezone
        self.moments = Moments(found.clock, zone, found.until - found.since)

    def lead(self) -> str:
        found = self.found
        text = f"The log had {several(found.n_events, 'event')}, against "
        text += f"{_expected(found.expected)} expected. "
        counts = [
            f"{n:,} {nouns[n > 1]}"
            for name, nouns in _NOUNS.items()
            if (n := found.n_findings[name])
        ]
        basis = "its own past" if found.from_habits else "the model"
        sought = {"up": "excess", "down": "silence", "both": "excess and silence"}[found.direction]
        text += f"Each node, pair and pair of groups was checked against {basis} for {sought}, and "
        if not counts:
            return text + f"none stands out from chance (q < {FALSE_DISCOVERIES})."
        return text + (
            f"{listed(counts)} stood out (q < {FALSE_DISCOVERIES}: on average under one in "
            f"{1 / FALSE_DISCOVERIES:.0f} such findings is chance). One incident can make several."
        )

    def card(self, finding: Finding) -> Card:
        headline, detail = self._whole(finding) if finding.table == "log" else self._row(finding)
        return Card(
            headline,
            detail,
            [self.moments.tick(start) for start in finding.past["start"]],
            finding.past["observed"].tolist(),
            finding.past["expected"].tolist(),
            bool(finding.q_value < FALSE_DISCOVERIES),
        )

    def _whole(self, finding: Finding) -> tuple[str, str]:
        detail = f"It had {self._volume(finding)}."
        if finding.q_value >= FALSE_DISCOVERIES:
            return "The log as a whole was within its usual range", detail
        if not finding.observed:
            return "The log has no events at all", f"{detail} Check that its data arrived."
        way = "busier" if finding.direction == "up" else "quieter"
        given = " The other findings allow for that." * self.found.from_habits
        return f"The whole log was {way} than usual", detail + given

    @staticmethod
    def _volume(finding: Finding) -> str:
        events = several(finding.observed, "event") if finding.observed else "no events"
        return f"{events}, against {_expected(finding.expected)} expected"

    def _row(self, finding: Finding) -> tuple[str, str]:
        row, subject = finding.row, self._subject(finding.table, finding.row)
        what = "was far busier than usual" if finding.direction == "up" else "was unusually quiet"
        what = {
            "new partners": "turned to many strangers",
            "dormant partners": "turned to strangers who had been silent",
            "other partners": "was active, but not with its usual partners",
            "sent": "sent far less than usual",
        }.get(row["reason"], what if finding.observed else "fell silent")
        sentences = [f"It had {self._volume(finding)}."]
        if row["reason"] == "sent":
            sentences.append(f"It sent {row['sent']:,} of them.")
        if finding.observed and finding.table == "pairs":
            sentences += ["The two had never met before."] * bool(row["new_partners"])
        elif finding.observed:
            partners = several(row["partners"], "partner" if finding.table == "nodes" else "pair")
            words = {row["partners"]: "all new" if row["partners"] > 1 else "new", 0: "none new"}
            new = words.get(row["new_partners"], f"{row['new_partners']:,} of them new")
            sentences.append(f"That involved {partners}, {new}.")
        if finding.direction == "up" and not pd.isna(row["busiest_hour"]):
            stretch = "hour" if self.found.clock.seconds_per_unit else "stretch"
            sentences.append(
                f"Its busiest {stretch}, from {self.moments.value(row['busiest_hour'])}, had "
                f"{row['busiest_hour_events']:,}."
            )
        if finding.direction == "down" and not pd.isna(row["last_before"]):
            sentences.append(
                f"Its last event before was at {self.moments.value(row['last_before'])}."
            )
        noun = {"nodes": row.get("side", "node").capitalize(), "pairs": "The pair"}
        return f"{noun.get(finding.table, 'Traffic')} {subject} {what}", " ".join(sentences)

    def _subject(self, table: str, row: dict[Any, Any]) -> str:
        if table == "nodes":
            return as_typed(row["node"], LONGEST_ID)
        if table == "block_pairs":
            return self.blocks.phrase(row["sender_block"], row["receiver_block"])
        return pair_name(self.blocks.result, row)

    def table(self, name: str) -> Table:
        rows = [
            [
                self._subject(name, row) + (f" ({row['side']})" if "side" in row else ""),
                f"{row['observed']:,}",
                number(row["expected"], 2) if row["expected"] >= 0.01 else "< 0.01",
                row["reason"] if "partners" in row["reason"] else _reason(row),
                f"{row['partners']:,}",
                f"{row['new_partners']:,}",
                _chance(row["q_value"]),
            ]
            for row in getattr(self.found, name).head(SHOWN_ROWS).to_dict("records")
        ]
        partners = "Partners" if name == "nodes" else "Active pairs"
        titles = (
            _NOUNS[name][0].capitalize(),
            "Events",
            "Expected",
            "Reason",
            partners,
            "New",
            "q",
        )
        return Table([(title, "") for title in titles], rows)


def _reason(row: dict[Any, Any]) -> str:
    return f"{'more' if row['direction'] == 'up' else 'fewer'} {row['reason']}"
