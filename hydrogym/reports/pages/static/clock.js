// A scenario's own clock. Times are Unix milliseconds, so a clock change neither folds nor tears a line.
"use strict";

const MINUTE = 60e3, HOUR = 60 * MINUTE, DAY = 24 * HOUR, MONTH = 30.44 * DAY;
const FIRST_MONDAY = 4 * DAY;
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const WEEKDAYS = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"];
const TICK_SPACINGS = [
  ...[1, 5, 15, 30].map((count) => count * MINUTE),
  ...[1, 2, 3, 6, 12].map((count) => count * HOUR),
  ...[1, 2, 7, 14].map((count) => count * DAY),
  ...[1, 2, 3, 6, 12, 24, 60, 120, 600].map((count) => count * MONTH),
];

class Clock {
  constructor({ start, end, step, zone, offsets }) {
    Object.assign(this, { start, end, step, zone, offsets });
    this.steps = Math.ceil((end - start) / step - 1e-6);
  }

  edge(index) {
    return Math.min(this.start + index * this.step, this.end);
  }

  /** In steps since the start. */
  position(time) {
    return (time - this.start) / this.step;
  }

  offset(time) {
    return (this.offsets.findLast(([from]) => from <= time + 1) ?? this.offsets[0])[1];
  }

  /** A date whose UTC fields read as the local clock does. */
  wall(time) {
    return new Date(Math.round(time + this.offset(time)));
  }

  hour(time) {
    return this.wall(time).toISOString().slice(11, 16);
  }

  date(time) {
    const wall = this.wall(time);
    return `${WEEKDAYS[wall.getUTCDay()]} ${wall.getUTCDate()} ${MONTHS[wall.getUTCMonth()]} ${wall.getUTCFullYear()}`;
  }

  /** A stretch of time in words. The offset tells apart the two hours that share a name in autumn. */
  period(from, to) {
    const wholeDays = this.hour(from) === "00:00" && this.hour(to) === "00:00";
    const oneDay = this.date(from) === this.date(to - 2);
    if (wholeDays) return oneDay ? this.date(from) : `${this.date(from)} to ${this.date(to - 2)}`;
    const zone = (time) => {
      if (this.offsets.length === 1) return "";
      const offset = this.offset(time);
      return ` UTC${offset < 0 ? "−" : "+"}${new Date(Math.abs(offset)).toISOString().slice(11, 16)}`;
    };
    const first = `${this.date(from)}, ${this.hour(from)}${zone(from) === zone(to) ? "" : zone(from)}`;
    return `${first} to ${oneDay ? "" : `${this.date(to)}, `}${this.hour(to)}${zone(to)}`;
  }

  /** The times between two at which the local clock shows a whole multiple of `spacing`. */
  marks(from, to, spacing) {
    const months = spacing >= MONTH ? Math.round(spacing / MONTH) : 0;
    const stride = months ? DAY : spacing;
    const marks = [];
    this.offsets.forEach(([begins, offset], index) => {
      const last = Math.min(to, (this.offsets[index + 1]?.[0] ?? Infinity) - 1) + offset;
      const first = Math.ceil((Math.max(from, begins) + offset - FIRST_MONDAY) / stride) * stride + FIRST_MONDAY;
      for (let wall = first; wall <= last; wall += stride) {
        const date = new Date(wall);
        const month = date.getUTCFullYear() * 12 + date.getUTCMonth();
        if (!months || (date.getUTCDate() === 1 && month % months === 0)) marks.push(wall - offset);
      }
    });
    return marks;
  }

  ticks(from, to, most) {
    const spacing = TICK_SPACINGS.find((each) => (to - from) / each <= most) ?? TICK_SPACINGS.at(-1);
    const tickvals = this.marks(from, to, spacing);
    const ticktext = tickvals.map((time) => {
      const [weekday, day, month, year] = this.date(time).split(" ");
      if (spacing >= MONTH) return month === "Jan" ? year : month;
      if (this.hour(time) !== "00:00") return this.hour(time);
      return spacing > DAY ? `${day} ${month}` : `${weekday} ${day}`;
    });
    return { tickvals, ticktext };
  }
}
