/** Turns the bytes of a reply in JSON or server-sent events into its digest. */

import { digest } from "../../pricing/body-digest.ts"
import { type Digest, parsedJson } from "../../pricing/digest.ts"
import { isEventStream, StreamDigest } from "../../pricing/stream-digest.ts"

/** What was read of a reply. */
export interface Reading {
  readonly digest: Digest
  /** The reply itself, unless it was a stream. */
  readonly json?: unknown
  /** It was a stream, and the event that ends a reply came. */
  readonly hasLastEvent?: boolean
}

export interface Reader<Result = Reading> {
  push(bytes: Uint8Array): void
  finish(): Result
  /** Many callers leave a stream at its finish reason, which comes just before its counts. */
  readonly hasFinishReason?: boolean
}

/** A reply that is not a stream must be held whole to be read. Past this size its cost stays unknown. */
const largestBody = 256 * 2 ** 20

/** Folds an event stream as it comes, and gathers JSON. Servers label both unreliably, so it looks. */
export class TextReader implements Reader {
  private readonly decoder = new TextDecoder()
  private form: StreamDigest | "json" | "unreadable" | undefined
  private text = ""
  hasFinishReason = false

  push(bytes: Uint8Array): void {
    if (this.form === "unreadable") return
    const piece = this.decoder.decode(bytes, { stream: true })
    this.hasFinishReason ||= /"finish_reason": ?"/.test(piece)
    this.text += piece
    this.form ??= this.formOfOpening()
    if (this.text.length > largestBody) this.form = "unreadable"
    if (this.form === undefined || this.form === "json") return
    if (this.form !== "unreadable") this.form.push(this.text)
    this.text = ""
  }

  private formOfOpening(): TextReader["form"] {
    if (isEventStream(this.text)) return new StreamDigest()
    if (/^\s*[{[]/.test(this.text)) return "json"
    return this.text.trimStart().length > "retry".length ? "unreadable" : undefined
  }

  finish(): Reading {
    if (this.form instanceof StreamDigest) return { digest: this.form.finish(), hasLastEvent: this.form.hasEnded }
    const json = parsedJson(this.text)
    return { digest: digest(json), json }
  }
}
