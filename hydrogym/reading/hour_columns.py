"""Tables with a row for each day and a column for each hour."""

import re
from dataclasses import replace

from hydrogym.reading.names import PERIOD, says
from hydrogym.reading.numbers import is_missing
from hydrogym.reading.stamps import is_clock, read_stamps
from hydrogym.reading.table import TextTable

_NUMBERED_HOUR = r"(?:h|he|hr|hour|hora|stunde|h\.)?[ _]?(?P<number>\d{1,3}[ab]?)"  # HE01, Hour 3B
_CLOCK_HOUR = r"(?P<clock>\d\d?(?::\d\d){0,2} ?(?:- ?[\d:]+)?)"  # 13:00, 13 - 14
_HOUR_HEADING = re.compile(f"{_NUMBERED_HOUR}|{_CLOCK_HOUR}", re.IGNORECASE)
_SUMMARY_HEADING = re.compile("max|min|mean|average|sum|total", re.IGNORECASE)
_SHORTEST_DAY_H = 23  # when the clocks go forward


def hour_columns(names: list[str]) -> dict[int, str]:
    """If the names are the hours or periods of a day: each one's column, and its number or clock time."""
    labels = {}
    for column, name in enumerate(names):
        if heading := _HOUR_HEADING.fullmatch(name.strip()):
            labels[column] = heading["number"] or heading["clock"]
    starts = [int(re.split(r"\D", label)[0]) for label in labels.values()]
    fill_a_day = len(set(starts)) >= _SHORTEST_DAY_H and starts[0] <= 1 and starts == sorted(starts)
    return labels if fill_a_day else {}


def with_a_row_for_each_hour(table: TextTable) -> TextTable:
    """Turn a column for each hour into the columns `hour` and `value`. Any other table is returned as it is."""
    hours = hour_columns(table.names)
    others = [column for column in range(len(table.names)) if column not in hours]
    # Where the rows have times of their own, numbered columns are something else, such as price scenarios.
    if not hours or any(_holds_times_of_day(table, column) for column in others):
        return table

    rows = []
    day_rows = []
    for index, row in enumerate(table.rows):
        other_cells = [row[column] for column in others]
        for column, label in hours.items():
            # 3A and 3B are the hour that autumn repeats, and 3B is blank on other days.
            if label[-1] in "bB" and is_missing(row[column]):
                continue
            rows.append([*other_cells, label.rstrip("abAB"), row[column]])
            day_rows.append(index)

    # A day's mean or total loses its name, so that it is not offered as a series.
    names = ["" if _SUMMARY_HEADING.match(table.names[column]) else table.names[column] for column in others]
    units = [table.units[column] for column in others]
    return replace(
        table,
        names=[*names, "hour", "value"],
        units=[*units, "", table.units[min(hours)]],
        rows=rows,
        lines=table.lines[day_rows],
        files=table.files[day_rows],
        form=f"{table.form}, a row for each day",
    )


def _holds_times_of_day(table: TextTable, column: int) -> bool:
    if says(table.names[column], PERIOD):
        return True
    cells = table.sample(column)
    if not cells:
        return False
    return is_clock(cells[0]) or bool(read_stamps(cells).clock_s.any())
