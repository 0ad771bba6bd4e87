/**
 * Past costs as points on logarithmic axes, and the ones that stand alone. A mean follows a single mistyped cost as far
 * as it goes, yet real overruns have to count. So a cost that nothing else comes near waits for a second. Pure.
 */
import { momentsOf, studentQuantile } from "../forecast-statistics.ts"

/** `x` is the logarithm of a plan's raw cost, and `y` that of its actual cost over the raw one. */
export interface Point {
  readonly x: number
  readonly y: number
  readonly weight: number
}

const momentsBy = (points: ReadonlyArray<Point>, read: (point: Point) => number) =>
  momentsOf(points.map((point) => ({ value: read(point), weight: point.weight })))

/** How far the slope is believed to be from 0 before any evidence, squared. */
const slopeVariance = 0.5 ** 2

/** How the ratio changes with the size of a plan. Of two points or more. */
export const slopeOf = (points: ReadonlyArray<Point>): number => {
  const [xs, ys] = [momentsBy(points, ({ x }) => x), momentsBy(points, ({ y }) => y)]
  const covariance = (momentsBy(points, ({ x, y }) => x + y).variance - xs.variance - ys.variance) / 2
  const shrunk = xs.variance + ys.variance / slopeVariance / (xs.size - 1)
  // At -1 the size of a plan makes no difference to its cost, and a larger plan is never cheaper.
  return xs.variance < 1e-9 ? 0 : Math.min(0.5, Math.max(-1, covariance / shrunk))
}

/** This far beyond all others is alone, however few or scattered they are. A slipped decimal point gives 10. */
const alwaysAlone = Math.log(8)
/** Nearer than this is never alone. In between it is, if the others' scatter leaves it one chance in a thousand. */
const neverAlone = Math.log(3)
/** A few equal costs do not show that costs never vary. */
const leastDeviation = 0.25

/** Where `point` would be as the most extreme of `others`, if it stands alone. */
const pulledIn = (point: Point, others: ReadonlyArray<Point>): Point | undefined => {
  const slope = slopeOf(others)
  const levelOf = ({ x, y }: Point): number => y - slope * (x - point.x)
  const within = (value: number, all: ReadonlyArray<number>) =>
    Math.min(Math.max(...all), Math.max(Math.min(...all), value))
  const nearest = within(point.y, others.map(levelOf))
  // Beyond the sizes seen so far, the slope may be another.
  const sizes = others.map(({ x }) => x)
  const gap = Math.abs(point.y - nearest) - Math.abs(point.x - within(point.x, sizes))
  if (gap < neverAlone) return undefined
  const { mean, variance, size } = momentsBy(others, levelOf)
  const deviation = Math.max(leastDeviation, Math.sqrt(variance)) * Math.sqrt(1 + 1 / size)
  const isUnlikely = Math.abs(point.y - mean) > studentQuantile(0.999, size - 1) * deviation
  return gap >= alwaysAlone || isUnlikely ? { ...point, y: nearest } : undefined
}

/** The points in any order, with each that stands alone moved to the nearest of the others. */
export const withStraysPulledIn = (points: ReadonlyArray<Point>): ReadonlyArray<Point> => {
  if (points.length < 3) return points
  const extremes = [(point: Point) => point.y, (point: Point) => point.x + point.y].flatMap((read) => {
    const sorted = points.toSorted((a, b) => read(b) - read(a))
    return [...sorted.slice(0, 1), ...sorted.slice(-1)]
  })
  for (const point of new Set(extremes)) {
    const others = points.filter((other) => other !== point)
    if (pulledIn(point, others) === undefined) continue
    // One stray may hide a lesser one.
    const rest = withStraysPulledIn(others)
    return [...rest, pulledIn(point, rest) ?? point]
  }
  return points
}
