/**
 * References to other tasks' results, inside encoded values. Quotes within JSON strings are escaped, so a user's
 * text can never look like one.
 */

/** The step of a path that `settled` adds: from a result, or a part of one, to the outcome that holds it. */
export const toOutcome = null

/** The steps that lead to one part of a result. Empty for the whole. */
export type FieldPath = ReadonlyArray<string | number | typeof toOutcome>

const text = String.raw`"(?:[^"\\]|\\.)*"`
const key = String.raw`(?:${text}|-?\d+|${toOutcome})`
const reference = new RegExp(
  String.raw`\{"\$snap":"node","value":(${text})(?:,"path":(\[${key}(?:,${key})*\]))?\}`,
  "g",
)

/** How a reference to a task, or to a part of its result, is written. */
export const referenceTo = (id: string, path: FieldPath = []): string =>
  JSON.stringify({ $snap: "node", value: id, ...(path.length > 0 && { path }) })

/** The ids of the tasks that a value refers to. */
export const referencesIn = (encoded: string): Array<string> =>
  encoded.includes('"$snap":"node"') ? eachReference(encoded).map(({ id }) => id) : []

/** Every reference in a value, with repeats. */
export const eachReference = (encoded: string): Array<{ readonly id: string; readonly path: FieldPath }> =>
  Array.from(encoded.matchAll(reference), ([, id = '""', path = "[]"]) => ({
    id: String(JSON.parse(id)),
    path: JSON.parse(path),
  }))

/** The tasks whose results a value needs, and those whose outcomes it takes. A task may be both. */
export const usesIn = (encoded: string): { readonly needed: Set<string>; readonly settled: Set<string> } => {
  const uses = { needed: new Set<string>(), settled: new Set<string>() }
  for (const { id, path } of eachReference(encoded)) uses[path.includes(toOutcome) ? "settled" : "needed"].add(id)
  return uses
}

/** Puts encoded text in the place of each reference. */
export const replaceReferences = (encoded: string, replacement: (id: string, path: FieldPath) => string): string =>
  encoded.replace(reference, (_, id: string, path: string | undefined) =>
    replacement(String(JSON.parse(id)), JSON.parse(path ?? "[]")),
  )
