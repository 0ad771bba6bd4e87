/** Reading one YAML file. Loaded only where there is one, as `snap task` must start fast. */
import * as Effect from "effect/Effect"
import * as Yaml from "effect/encoding/Yaml"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import { type InputError, inputError } from "../../input/error.ts"
import { readText } from "../../input/text.ts"
import { isMap } from "../../values/maps.ts"
import { firstProblem } from "../schema-problem.ts"
import { asMeant, unfenced } from "./as-meant.ts"
import { describeIgnored, unknownKeys, unreachedKeys } from "./ignored-keys.ts"
import type { PlaybookFile } from "./schema.ts"

/** In these maps a name with nothing after it declares an entry. */
const declaringMaps = new Set(["states", "phases", "definitions", "roles"])
/** Aliases let a small file stand for a huge value. */
const mostValues = 100_000

/** A null changes nothing, so it is as if the key were absent. A gate's input is the user's own data. */
const withoutNulls = (document: unknown, declaring: ReadonlySet<string>): unknown => {
  let seen = 0
  const visit = (value: unknown, parent: string): unknown => {
    if (++seen > mostValues) throw new RangeError()
    if (Array.isArray(value)) return value.map((item) => visit(item, ""))
    if (!isMap(value) || parent === "input") return value
    return Object.fromEntries(
      Object.entries(value).flatMap(([key, field]) => {
        if (field !== null) return [[key, visit(field, key)]]
        return declaring.has(parent) ? [[key, {}]] : []
      }),
    )
  }
  return visit(document, "")
}

const pastingHint = (text: string): string => {
  if (/^(```|~~~)/m.test(text)) return " (it has a Markdown fence; keep only the lines inside that)"
  return text.includes("\u00a0") ? " (it has no-break spaces, as copied text does; use plain ones)" : ""
}

/** A file that has been read. */
export interface YamlFile<A> {
  readonly content: A
  /** Warnings of what it says to no effect, given every playbook of the project. */
  readonly warnings: (playbooks: ReadonlyArray<PlaybookFile>) => Array<string>
}

/** Reads and checks a file. An empty one says nothing. */
export const readYaml = Effect.fnUntraced(function* <A extends object>(
  path: string,
  schema: Schema.Codec<A, unknown>,
  isPlaybook: boolean,
): Effect.fn.Return<YamlFile<A>, InputError> {
  const text = unfenced(yield* readText(path, { maxBytes: 1024 * 1024 }))
  const parsed = Yaml.parse(text)
  if (Result.isFailure(parsed))
    return yield* inputError(path, "syntax", `not valid YAML: ${parsed.failure.message}${pastingHint(text)}`)
  if (parsed.success !== null && !isMap(parsed.success)) {
    return yield* inputError(path, "syntax", `settings are needed here, as lines of "key: value"${pastingHint(text)}`)
  }
  const document = yield* Effect.try({
    // In config.yaml, `states` and `phases` hold settings, not entries.
    try: () => withoutNulls(parsed.success ?? {}, isPlaybook ? declaringMaps : new Set(["definitions"])),
    catch: () => inputError(path, "too-large", `holds more than ${mostValues} values`),
  })
  const decoded = Schema.decodeUnknownResult(schema)(asMeant(schema.ast, document))
  if (Result.isFailure(decoded))
    return yield* inputError(path, "syntax", firstProblem(decoded.failure, document).message)
  return {
    content: decoded.success,
    warnings: (playbooks) =>
      describeIgnored(path, text, [
        ...unknownKeys(schema, parsed.success),
        ...(isPlaybook ? unreachedKeys(decoded.success, playbooks) : []),
      ]),
  }
})
