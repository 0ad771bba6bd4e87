/** Finding what a call sent that its tool does not read. */
import * as Effect from "effect/Effect"
import { warn } from "../graph/warnings.ts"
import { isMap } from "../values/maps.ts"

/** An argument, or a field inside one, that was not read. `path` is such as `tree.children[0].name`. */
export interface Ignored {
  readonly path: string
  readonly value: unknown
}

/** What is in `sent` and not in `read`, which is the same value after decoding, at any depth. */
export const ignoredIn = (sent: unknown, read: unknown, at = ""): Array<Ignored> => {
  if (Array.isArray(sent) && Array.isArray(read))
    return sent.flatMap((item, index) => ignoredIn(item, read[index], `${at}[${index}]`))
  if (!isMap(sent) || !isMap(read) || sent === read) return []
  return Object.entries(sent).flatMap(([name, value]) => {
    const path = at === "" ? name : `${at}.${name}`
    return Object.hasOwn(read, name) ? ignoredIn(value, read[name], path) : [{ path, value }]
  })
}

/**
 * Whether a call has `null` for whatever it does not use, as a model in strict mode must send. A program that means
 * one `null` has no reason to send several that mean nothing.
 */
export const isPaddedWithNulls = (ignored: ReadonlyArray<Ignored>): boolean =>
  ignored.filter(({ value }) => value === null).length >= 2

/** Says that these arguments' nulls were taken for padding, and how to mean them. */
export const warnOfPadding = (names: ReadonlyArray<string>): Effect.Effect<void> =>
  warn(
    `The null for ${names.join(" and ")} was read as "not given", like the other nulls in this call. If it was meant, send it with no other null.`,
  )

const mostNamed = 20

/** Names the arguments that a tool does not have, if there are any. */
export const warnOfUnknown = (
  tool: string,
  listed: ReadonlyArray<string>,
  ignored: ReadonlyArray<Ignored>,
): Effect.Effect<void> => {
  const paths = ignored.filter(({ value }) => value !== null).map(({ path }) => `"${path.slice(0, 200)}"`)
  if (paths.length === 0) return Effect.void
  const rest = paths.length > mostNamed ? ` and ${paths.length - mostNamed} more` : ""
  return warn(
    `${tool} does not know ${paths.slice(0, mostNamed).join(", ")}${rest}, and ignored ${paths.length === 1 ? "it" : "them"}. It takes ${listed.join(", ") || "no arguments"}.`,
  )
}
