/** Codex logs running totals, repeats them, and opens a fork by replaying its parent's. */
import { basename } from "node:path"
import { callsOf } from "../calls.ts"
import { type Fields, fields, isFields, text } from "../digest.ts"
import { readCount, unknownCountsIn } from "../usage.ts"
import { type TranscriptReply, timeOfLine } from "./reply.ts"

const countKeys = [
  "input_tokens",
  "cached_input_tokens",
  "cache_write_input_tokens",
  "output_tokens",
  "reasoning_output_tokens",
]

type Totals = ReadonlyArray<number>

/** A count that is null stays as it was `before`. Taken as 0, it would look like a reset. */
const totalsOf = (usage: Fields, before: Totals = []): Totals =>
  countKeys.map((key, index) => readCount(usage[key], key) ?? (usage[key] === null ? before[index] : 0) ?? 0)

/** A total that falls has been reset, and counts from zero again. */
const since = (before: Totals, now: Totals): Totals => {
  const change = now.map((count, index) => count - (before[index] ?? 0))
  return change.some((count) => count < 0) ? now : change
}

/** A replay is written in one go, and no real call returns this fast. */
const replayMillis = 1000

/** Follows one file, line by line. */
export class CodexSession {
  #id: string
  #project = "unknown"
  #model: string | undefined
  #provider: string | undefined
  #hasMetadata = false
  #totals: Totals = countKeys.map(() => 0)
  /** In a fork, until its replay is over: when the replay began. */
  #replayAt: number | undefined
  /** A fork's first event, if it came late. It is a real call unless a burst of others follows. */
  #doubtful: TranscriptReply | undefined
  #hasEvents = false

  constructor(file: string) {
    this.#id = basename(file).replace(/\.jsonl(\.gz)?$/, "")
  }

  /** Takes a line, and gives the replies that it settles. Throws a pricing error if its counts are unusable. */
  add(line: Fields): Array<TranscriptReply> {
    const payload = fields(line.payload)
    if (line.type === "session_meta" && !this.#hasMetadata) this.#open(payload, timeOfLine(line.timestamp))
    if (line.type === "turn_context") {
      this.#model = text(payload.model) ?? this.#model
      if (this.#project === "unknown") this.#project = text(payload.cwd) ?? this.#project
    }
    const reply =
      line.type === "event_msg" && payload.type === "token_count"
        ? this.#count(fields(payload.info), timeOfLine(line.timestamp))
        : undefined
    return reply === undefined ? [] : this.#withoutReplay(reply)
  }

  /** The reply that was still held back, if any. */
  finish(): Array<TranscriptReply> {
    const held = this.#doubtful
    this.#doubtful = undefined
    return held === undefined ? [] : [held]
  }

  #open(metadata: Fields, at: number | undefined): void {
    this.#hasMetadata = true
    this.#id = text(metadata.id) ?? this.#id
    this.#project = text(metadata.cwd) ?? this.#project
    this.#provider = text(metadata.model_provider)
    if (text(metadata.forked_from_id) !== undefined || JSON.stringify(metadata).includes('"thread_spawn"'))
      this.#replayAt = at ?? 0
  }

  #count(info: Fields, at: number | undefined): TranscriptReply | undefined {
    let used = isFields(info.last_token_usage) ? totalsOf(info.last_token_usage) : undefined
    const given = fields(used === undefined ? info.total_token_usage : info.last_token_usage)
    const unknown = unknownCountsIn(given)
    if (isFields(info.total_token_usage)) {
      const totals = totalsOf(info.total_token_usage, this.#totals)
      const isRepeat = totals.every((count, index) => count === this.#totals[index])
      if (isRepeat && readCount(info.total_token_usage.input_tokens, "input_tokens") !== undefined) return undefined
      used ??= since(this.#totals, totals)
      this.#totals = totals
    }
    if (used === undefined || (unknown.length === 0 && used.every((count) => count === 0))) return undefined
    const usage = Object.fromEntries(countKeys.map((key, index) => [key, unknown.includes(key) ? null : used[index]]))
    const calls = callsOf({ usage }, { model: this.#model, provider: this.#provider })
    return { agent: "codex", session: this.#id, project: this.#project, at, calls }
  }

  #withoutReplay(reply: TranscriptReply): Array<TranscriptReply> {
    if (this.#replayAt === undefined || reply.at === undefined) return [reply]
    const isFirst = !this.#hasEvents
    this.#hasEvents = true
    if (reply.at - this.#replayAt <= replayMillis) {
      this.#doubtful = undefined
      return []
    }
    if (isFirst) {
      this.#doubtful = reply
      this.#replayAt = reply.at
      return []
    }
    this.#replayAt = undefined
    return [...this.finish(), reply]
  }
}
