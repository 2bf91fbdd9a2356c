// A stretch of the rows or of the genome, and how it moves when the user zooms and pans.

/**
 * @param {number} value
 * @param {number} low
 * @param {number} high
 * @returns {number} The number from `low` to `high` that is closest to `value`.
 */
export function clamp(value, low, high) {
  return Math.max(low, Math.min(high, value));
}

/** The stretch of an axis from `start` up to `stop`. Every axis begins at 0, and ends at a `limit`. */
export class Range {
  /**
   * @param {number} start
   * @param {number} stop
   */
  constructor(start, stop) {
    /** @readonly */
    this.start = start;
    /** @readonly */
    this.stop = stop;
  }

  /** @returns {number} The length of the range. */
  get size() {
    return this.stop - this.start;
  }

  /**
   * @param {number} place
   * @returns {boolean} Whether the place lies in the range, which does not hold its stop.
   */
  holds(place) {
    return this.start <= place && place < this.stop;
  }

  /**
   * @param {number} share
   * @returns {number} The place that lies this share of the way from the start to the stop.
   */
  at(share) {
    return this.start + share * this.size;
  }

  /**
   * @param {number} place
   * @returns {number} The share of the way from the start to the stop at which that place lies.
   */
  shareOf(place) {
    return (place - this.start) / this.size;
  }

  /**
   * @param {number} distance
   * @param {number} limit
   * @returns {Range} The range moved by `distance`, or as far as the axis allows.
   */
  shifted(distance, limit) {
    const allowed = clamp(distance, -this.start, limit - this.stop);
    return new Range(this.start + allowed, this.stop + allowed);
  }

  /**
   * @param {number} factor Above 1 to zoom in, and below 1 to zoom out.
   * @param {number} anchor The share of the range that is to stay in place.
   * @param {number} leastSize
   * @param {number} limit
   * @returns {Range} The range with its size divided by `factor`, as far as `leastSize` and the axis allow.
   */
  zoomed(factor, anchor, leastSize, limit) {
    if (factor === 1) return this;
    const size = clamp(this.size / factor, leastSize, limit);
    const start = clamp(this.start + anchor * (this.size - size), 0, limit - size);
    return new Range(start, start + size);
  }

  /**
   * @param {Range} target
   * @param {number} limit
   * @returns {Range} The range moved just enough to hold `target`, or the start of a target that is too long.
   */
  showing(target, limit) {
    const toReachStop = Math.max(0, target.stop - this.stop);
    const toReachStart = target.start - this.start;
    return this.shifted(Math.min(toReachStart, toReachStop), limit);
  }

  /** @returns {[start: number, stop: number]} The range as `JSON.stringify` is to write it. */
  toJSON() {
    return [this.start, this.stop];
  }
}
