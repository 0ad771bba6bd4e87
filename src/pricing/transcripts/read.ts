/** Reading Claude Code and Codex transcripts, a line at a time. */
import { InputError, inputError } from "../../input/error.ts"
import { jsonOrError } from "../../input/json.ts"
import { type JsonLine, lineBatches, parseJsonLine } from "../../input/lines.ts"
import { loadText } from "../../input/text.ts"
import { fields } from "../digest.ts"
import { isPricingError } from "../errors.ts"
import { ClaudeCodeReplies } from "./claude-code.ts"
import { CodexSession } from "./codex.ts"
import type { TranscriptReply } from "./reply.ts"

/** Most of a transcript is prompts and tool results, which are not worth parsing. */
const mayBearOnUsage = /"(usage|token_count|turn_context|session_meta|thread_settings_applied)"/

/** The entries that may bear on usage, in batches. A transcript that was saved as one JSON array is read whole. */
async function* entryBatches(file: string): AsyncGenerator<Array<JsonLine>> {
  let opening: string | undefined
  for await (const batch of lineBatches(file, { tolerate: "all" })) {
    if (opening === undefined) {
      opening = batch.find(({ text }) => text.trim() !== "")?.text.trimStart()
      const whole = opening?.startsWith("[") && jsonOrError(await loadText(file, { tolerate: "all" }))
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

/**
 * Every reply in the files, once each. The agent is told from each line's shape. Claude Code's replies come last,
 * as a later file may hold more of one. A broken line or an unreadable file goes to `onSkip`, and the reading
 * goes on; a half-written last line is passed over in silence.
 */
export async function* readTranscripts(
  files: Iterable<string>,
  onSkip: (error: InputError) => void = () => {},
): AsyncGenerator<TranscriptReply> {
  const claudeCode = new ClaudeCodeReplies()
  for (const file of files) {
    const codex = new CodexSession(file)
    try {
      for await (const batch of entryBatches(file)) {
        for (const parsed of batch) {
          if (parsed.error !== undefined) {
            if (!parsed.cutOff) onSkip(parsed.error)
            continue
          }
          const entry = fields(parsed.value)
          try {
            if (entry.payload === undefined) claudeCode.add(entry, file)
            else yield* codex.add(entry)
          } catch (error) {
            if (!isPricingError(error)) throw error
            onSkip(inputError(file, "syntax", error.message, parsed.line))
          }
        }
      }
    } catch (error) {
      if (!(error instanceof InputError)) throw error
      onSkip(error)
    }
    yield* codex.finish()
  }
  yield* claudeCode.replies()
}
