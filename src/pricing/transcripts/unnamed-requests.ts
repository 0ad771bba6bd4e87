/** Telling replies apart where lines have no request id, as a relay may give every reply the same message id. */

/** What one line shows of its reply. */
export interface Sighting {
  readonly messageId: string
  readonly uuid: string | undefined
  readonly parentUuid: string | undefined
  readonly session: string
  readonly at: number | undefined
  readonly prompt: number
  readonly output: number
}

interface Trace<Reply> {
  readonly reply: Reply
  last: Sighting
}

/** An id this long, such as Anthropic's or a UUID, was made for one reply. */
const generatedIdLength = 20
/** The lines of one reply follow each other closely. */
const maxGapMillis = 60_000

/** For two lines with the same id and size of prompt. */
const areOneReply = (last: Sighting, next: Sighting): boolean => {
  if (next.messageId.length >= generatedIdLength) return true
  const gap = next.at === undefined || last.at === undefined ? 0 : next.at - last.at
  if (next.session !== last.session)
    return next.output === last.output || (gap <= 0 && gap > -maxGapMillis && !next.uuid)
  // A reply's output only grows.
  return Math.abs(gap) < maxGapMillis && (gap <= 0 || next.output >= last.output)
}

/** Remembers which reply each such line belongs to. */
export class UnnamedRequests<Reply> {
  readonly #byUuid = new Map<string | undefined, Trace<Reply>>()
  readonly #byPrompt = new Map<string, Array<Trace<Reply>>>()
  #latest: Trace<Reply> | undefined

  /** The reply that a line copies or continues, else a new one from `create`. */
  replyOf(line: Sighting, create: () => Reply): Reply {
    const key = `${line.prompt} ${line.messageId}`
    const alike = this.#byPrompt.get(key) ?? []
    const trace = this.#linkedTo(line) ??
      alike.findLast(({ last }) => areOneReply(last, line)) ?? { reply: create(), last: line }
    if (line.output >= trace.last.output) trace.last = line
    if (!alike.includes(trace)) this.#byPrompt.set(key, [...alike, trace])
    if (line.uuid !== undefined) this.#byUuid.set(line.uuid, trace)
    this.#latest = trace
    return trace.reply
  }

  /** A copy keeps its uuid, and a reply's next line names the last as its parent. Early lines may count no prompt. */
  #linkedTo(line: Sighting): Trace<Reply> | undefined {
    const last = this.#latest?.last
    const fillsIn =
      last?.session === line.session && (last.prompt === 0 || line.prompt === 0) && areOneReply(last, line)
    return [this.#byUuid.get(line.uuid), this.#byUuid.get(line.parentUuid), fillsIn ? this.#latest : undefined].find(
      (trace) => trace?.last.messageId === line.messageId,
    )
  }
}
