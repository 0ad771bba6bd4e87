import type { Call } from "../calls.ts"
import { text } from "../digest.ts"

/** The coding agents whose transcripts snap reads. */
export const agents = ["claude-code", "codex", "gemini-cli", "opencode"] as const
export type Agent = (typeof agents)[number]

/** The requests that an agent pays for, and does not log. */
export const leftOutOfLogs: { readonly [Name in Agent]?: string } = {
  "gemini-cli":
    "Gemini CLI does not log its side requests, such as choosing a model, compressing a chat or searching the web, so its bill can be higher.",
  opencode: "OpenCode does not log the request that gives a session its title, so its bill can be higher.",
}

/** One reply from a model, counted once however often its transcript repeats it. */
export interface TranscriptReply {
  readonly agent: Agent
  readonly session: string
  /** The session's working folder, where the transcript gives it. */
  readonly project: string
  /** In milliseconds since 1970. */
  readonly at: number | undefined
  /** Price them with `priceCalls`. */
  readonly calls: ReadonlyArray<Call>
}

/** The time of a transcript's line. */
export const timeOfLine = (timestamp: unknown): number | undefined => Date.parse(text(timestamp) ?? "") || undefined

/** How a transcript's file name ends. */
export const transcriptEnding = /\.jsonl(\.gz|\.zst)?$/
