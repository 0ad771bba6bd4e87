/** Laying one piece of configuration over another. */
import { isMap } from "../../values/maps.ts"

type Combine = (under: unknown, over: unknown, key: string) => unknown

const mergeValues = (under: unknown, over: unknown, combine: Combine, key: string): unknown => {
  if (under === undefined || over === undefined) return over ?? under
  if (!isMap(under) || !isMap(over)) return combine(under, over, key)
  const [lower, upper] = [new Map(Object.entries(under)), new Map(Object.entries(over))]
  const names = new Set([...lower.keys(), ...upper.keys()])
  return Object.fromEntries(
    [...names].map((name) => [name, mergeValues(lower.get(name), upper.get(name), combine, name)]),
  )
}

/** Maps merge at every depth. Where both sides have anything else, `combine` decides; by default `over` wins. */
export const merge = <A extends object>(under: A, over: A, combine: Combine = (_, upper) => upper): A =>
  // Each leaf comes from one of two values of the type.
  mergeValues(under, over, combine, "") as A
