/** Reading coding agents' transcripts, an entry at a time. */
import { InputError, inputError } from "../../input/error.ts"
import { jsonOrError } from "../../input/json.ts"
import { fields, isFields, list } from "../digest.ts"
import { isPricingError } from "../errors.ts"
import { ClaudeCodeReplies } from "./claude-code.ts"
import { CodexSession } from "./codex.ts"
import { entryBatches } from "./entries.ts"
import { GeminiSession, geminiMessages, isGeminiEntry } from "./gemini-cli.ts"
import { isOpenCodeMessage, OpenCodeReplies, stepsBeside } from "./opencode.ts"
import type { TranscriptReply } from "./reply.ts"

/** The messages of an OpenCode database. `data` and `steps` are JSON. */
export interface StoredMessages {
  readonly file: string
  readonly rows: ReadonlyArray<{
    readonly session: string
    readonly directory: string | null
    readonly data: string
    readonly steps: string
  }>
}

/**
 * Every reply in the files and databases, once each. The agent is told from each entry's shape. Claude Code's replies
 * come last, as a later file may hold more of one. A broken line or an unreadable file goes to `onSkip`, and the
 * reading goes on; a half-written last line is passed over in silence.
 */
export async function* readTranscripts(
  files: Iterable<string>,
  onSkip: (error: InputError) => void = () => {},
  databases: Iterable<StoredMessages> = [],
): AsyncGenerator<TranscriptReply> {
  const [claudeCode, openCode, geminiIds] = [new ClaudeCodeReplies(), new OpenCodeReplies(), new Set<string>()]

  /** Unusable counts lose only their own entry. */
  const unlessUnusable = (file: string, line: number | undefined, read: () => Iterable<TranscriptReply>) => {
    try {
      return [...read()]
    } catch (error) {
      if (!isPricingError(error)) throw error
      onSkip(inputError(file, "syntax", error.message, line))
      return []
    }
  }

  for (const { file, rows } of databases) {
    for (const { data, steps, ...place } of rows) {
      const message = jsonOrError(data)
      if (message instanceof InputError || !isFields(message))
        onSkip(inputError(file, "syntax", `has a broken message in session ${place.session}`))
      else yield* unlessUnusable(file, undefined, () => openCode.add(message, list(jsonOrError(steps)), place))
    }
  }

  for (const file of files) {
    const [codex, gemini] = [new CodexSession(file), new GeminiSession(file, geminiIds)]
    try {
      for await (const batch of entryBatches(file)) {
        for (const parsed of batch) {
          if (parsed.error !== undefined) {
            if (!parsed.cutOff) onSkip(parsed.error)
            continue
          }
          const { line } = parsed
          const entry = fields(parsed.value)
          if (isGeminiEntry(entry)) {
            gemini.open(entry)
            for (const message of geminiMessages(entry)) yield* unlessUnusable(file, line, () => gemini.add(message))
          } else if (isOpenCodeMessage(entry)) {
            const steps = await stepsBeside(file, onSkip)
            yield* unlessUnusable(file, line, () => openCode.add(entry, steps))
          } else if (entry.payload !== undefined) {
            for (const reply of unlessUnusable(file, line, () => codex.add(entry))) yield reply
          } else {
            unlessUnusable(file, line, () => {
              claudeCode.add(entry, file)
              return []
            })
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
