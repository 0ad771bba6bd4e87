/** The digest of a reply that arrives as a stream of events. */
import { cut, type Digest, type Fields, fields, isFields, list, parsedJson, text } from "./digest.ts"

const eventTypes = /^(message[_-]|content[_-]|tool-|citation-|response\.|ping$)/

/** Whether an object is one event of a stream, as opposed to a whole reply. */
export const isStreamEvent = (value: unknown): boolean => {
  const { object, type, event_type: interactionEvent, candidates, messageStart, messageStop } = fields(value)
  const candidate = list(candidates)[0]
  return (
    object === "chat.completion.chunk" ||
    isFields(messageStart ?? messageStop) ||
    (typeof interactionEvent === "string" && /^(interaction|step|content)\./.test(interactionEvent)) ||
    (typeof type === "string" && eventTypes.test(type)) ||
    (isFields(candidate) && candidate.finishReason === undefined)
  )
}

const endsReply = (event: Fields): boolean =>
  /^(message_stop|message-end|response\.(completed|incomplete|failed|cancelled))$/.test(text(event.type) ?? "") ||
  (typeof event.event_type === "string" && event.event_type.startsWith("interaction.complete")) ||
  (isFields(event.usage) && Array.isArray(event.choices) && event.choices.length === 0) ||
  (event.responseId !== undefined && fields(list(event.candidates)[0]).finishReason !== undefined)

const hasCounts = (usage: Fields): boolean =>
  Object.entries(usage).some(([key, value]) => value !== null && /token|billed_units/i.test(key))

/** Folds a stream as it arrives. It holds one event at a time, however long the stream. */
export class StreamDigest {
  /** An event longer than this many characters is passed over. */
  static readonly maxEventLength = 32 * 1024 * 1024

  readonly #decoder = new TextDecoder()
  readonly #finished: Array<Digest> = []
  #reply: Digest = {}
  #replyEnded = false
  #line = ""
  #data = ""
  #overlong = false
  #afterCarriageReturn = false

  /** Whether the event that ends a reply has come. */
  get hasEnded(): boolean {
    return this.#replyEnded
  }

  /** Takes the next piece of a server-sent event stream, split anywhere. */
  push(chunk: string | Uint8Array): void {
    const piece = typeof chunk === "string" ? chunk : this.#decoder.decode(chunk, { stream: true })
    if (piece === "") return
    const lines = (this.#afterCarriageReturn ? piece.replace(/^\n/, "") : piece).split(/\r\n|\r|\n/)
    this.#afterCarriageReturn = piece.endsWith("\r")
    lines.forEach((line, index) => {
      if (index > 0) this.#endLine()
      this.#overlong ||= this.#data.length + this.#line.length + line.length > StreamDigest.maxEventLength
      this.#line = this.#overlong ? "" : this.#line + line
    })
  }

  /** Takes one parsed event, as an SDK yields it. Counts are running totals, so later ones replace earlier ones. */
  add(event: unknown): void {
    if (!isFields(event)) return
    const { usage, ...rest } = cut(event)
    const namesAnotherReply = rest.model !== undefined && (rest.id === undefined || rest.id !== this.#reply.id)
    if (this.#replyEnded && this.#reply.usage !== undefined && namesAnotherReply) {
      this.#finished.push(this.#reply)
      this.#reply = {}
      this.#replyEnded = false
    }
    let reply: Digest = { ...this.#reply, ...rest }
    if (rest.refusals && this.#reply.refusals)
      reply = { ...reply, refusals: [...this.#reply.refusals, ...rest.refusals] }
    if (event.type === "message_delta" && usage !== undefined) {
      const { cutOff: _, ...whole } = reply
      const changes = Object.entries(usage).filter(([, value]) => value !== null)
      reply = { ...whole, usage: { ...whole.usage, ...Object.fromEntries(changes) } }
    } else if (usage !== undefined && hasCounts(usage)) {
      reply = event.type === "message_start" ? { ...reply, usage, cutOff: true } : { ...reply, usage }
    }
    this.#reply = reply
    this.#replyEnded ||= endsReply(event)
  }

  /** Ends the stream. Several replies in a row become `steps`. With no `usage`, the cost is unknown. */
  finish(): Digest {
    this.push("\n\n\n")
    return this.#finished.length === 0 ? this.#reply : { steps: [...this.#finished, this.#reply] }
  }

  #endLine(): void {
    const line = this.#line.trim()
    this.#line = ""
    if (this.#overlong || line === "") {
      if (!this.#overlong && this.#data !== "") this.add(parsedJson(this.#data))
      this.#data = ""
      this.#overlong = false
    } else if (line.startsWith("data:")) {
      this.#takeData(line.slice(5).trimStart())
    }
  }

  /** Saved streams often lose their blank lines, so a line that is a whole event does not wait for one. */
  #takeData(data: string): void {
    const event = this.#data === "" && data.startsWith("{") ? parsedJson(data) : undefined
    if (event !== undefined) this.add(event)
    else if (data === "[DONE]") this.#replyEnded = true
    else this.#data += `${data}\n`
  }
}

/** Whether text opens as a server-sent event stream does. */
export const isEventStream = (opening: string): boolean => /^\s*(data|event|id|retry)?:/.test(opening)
