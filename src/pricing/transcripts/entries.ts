/** The JSON values in a transcript that may bear on usage. */
import { InputError, inputError } from "../../input/error.ts"
import { jsonOrError } from "../../input/json.ts"
import { type JsonLine, lineBatches, parseJsonLine } from "../../input/lines.ts"
import { loadText } from "../../input/text.ts"

/** Most of a transcript is prompts and tool results, which are not worth parsing. */
const mayBearOnUsage = /"(usage|token_count|turn_context|session_meta|thread_settings_applied|tokens|projectHash)"/

/** In batches. A transcript that is one JSON array, or one object over many lines, is read whole. */
export async function* entryBatches(file: string): AsyncGenerator<Array<JsonLine>> {
  const readWhole = async () => jsonOrError(await loadText(file, { tolerate: "all" }), { name: file })
  let opening: string | undefined
  for await (const batch of lineBatches(file, { tolerate: "all" })) {
    if (opening === undefined) {
      opening = batch.find(({ text }) => text.trim() !== "")?.text.trim()
      if (opening === "{" || (opening?.startsWith("{") && file.endsWith(".json"))) {
        const value = await readWhole()
        if (!(value instanceof InputError)) return yield [{ line: 1, value }]
        // JSON Lines may be saved under any name.
        if (jsonOrError(opening) instanceof InputError) throw value
      }
      const whole = opening?.startsWith("[") && (await readWhole())
      if (Array.isArray(whole)) return yield whole.map((value) => ({ line: 1, value }))
      if (whole instanceof InputError && /^\[\s*(\{|$)/.test(opening ?? "")) {
        yield [
          { line: 1, error: inputError(file, "syntax", "opens a JSON array that is broken or cut off"), cutOff: false },
        ]
      }
    }
    yield batch.filter(({ text }) => mayBearOnUsage.test(text)).map((line) => parseJsonLine(line, { name: file }))
  }
}
