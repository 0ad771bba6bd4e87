/** Codex logs running totals, repeats them, and opens a fork by replaying its parent's. */
import { basename } from "node:path"
import { callsOf } from "../calls.ts"
import { type Fields, fields, isFields, text } from "../digest.ts"
import { readCount, unknownCountsIn } from "../usage.ts"
import { type TranscriptReply, timeOfLine, transcriptEnding } from "./reply.ts"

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

const sizeOf = (used: Totals): string => `${used[0]} ${used[3]}`

/** A replay is written in one go, and no real call returns this fast. */
const replayMillis = 1000

/** Follows one file, line by line. */
export class CodexSession {
  #id: string
  #project = "unknown"
  #model: string | undefined
  #provider: string | undefined
  #tier: string | undefined
  #hasMetadata = false
  #isFork = false
  /** Newer logs tell of a call twice, in a record and in an event. These are the sizes of calls told of once so far. */
  #recorded: Array<string> = []
  #announced: string | undefined
  readonly #responses = new Set<string>()
  #totals: Totals = countKeys.map(() => 0)
  /** In a fork, until its replay is over: when the replay began. */
  #replayAt: number | undefined
  /** A fork's first event, if it came late. It is a real call unless a burst of others follows. */
  #doubtful: TranscriptReply | undefined
  #hasEvents = false

  constructor(file: string) {
    this.#id = basename(file).replace(transcriptEnding, "")
  }

  /** Takes a line, and gives the replies that it settles. Throws a pricing error if its counts are unusable. */
  add(line: Fields): Array<TranscriptReply> {
    const payload = fields(line.payload)
    if (line.type === "session_meta" && !this.#hasMetadata) this.#open(payload, timeOfLine(line.timestamp))
    if (line.type === "turn_context") this.#apply(payload)
    if (payload.type === "thread_settings_applied") this.#apply(fields(payload.thread_settings))
    const at = timeOfLine(line.timestamp)
    let reply: TranscriptReply | undefined
    if (line.type === "token_usage_record") reply = this.#record(payload, at)
    else if (line.type === "event_msg" && payload.type === "token_count") reply = this.#count(fields(payload.info), at)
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
    this.#isFork = text(metadata.forked_from_id) !== undefined || JSON.stringify(metadata).includes('"thread_spawn"')
    if (this.#isFork) this.#replayAt = at ?? 0
  }

  /** A setting that is left out stays as it was. A null tier is the standard one. */
  #apply(settings: Fields): void {
    this.#model = text(settings.model) ?? this.#model
    this.#provider = text(settings.model_provider_id) ?? this.#provider
    if (settings.service_tier !== undefined) this.#tier = text(settings.service_tier)
    if (this.#project === "unknown") this.#project = text(settings.cwd) ?? this.#project
  }

  /** A compaction has only a record, and never enters the running totals. */
  #record(record: Fields, at: number | undefined): TranscriptReply | undefined {
    if (!isFields(record.usage)) return undefined
    const used = totalsOf(record.usage)
    const size = sizeOf(used)
    const response = `${text(record.response_id) ?? at} ${size}`
    if (this.#responses.has(response)) return undefined
    this.#responses.add(response)
    const wasAnnounced = this.#announced === size
    this.#announced = undefined
    if (wasAnnounced) return undefined
    this.#recorded.push(size)
    const isParents = this.#isFork && (text(record.thread_id) ?? this.#id) !== this.#id
    return isParents ? undefined : this.#replyOf(used, unknownCountsIn(record.usage), at)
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
    if (used === undefined) return undefined
    const reply = this.#replyOf(used, unknown, at)
    if (reply === undefined) return undefined
    const size = sizeOf(used)
    // A change in the totals alone may span several records.
    const wasRecorded = isFields(info.last_token_usage) ? this.#recorded.includes(size) : this.#recorded.length > 0
    this.#recorded = []
    this.#announced = wasRecorded ? undefined : size
    return wasRecorded ? undefined : reply
  }

  #replyOf(used: Totals, unknown: ReadonlyArray<string>, at: number | undefined): TranscriptReply | undefined {
    if (unknown.length === 0 && used.every((count) => count === 0)) return undefined
    const usage = Object.fromEntries(countKeys.map((key, index) => [key, unknown.includes(key) ? null : used[index]]))
    const calls = callsOf(
      { usage, ...(this.#tier && { service_tier: this.#tier }) },
      { model: this.#model, provider: this.#provider },
    )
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
