/** Telling of replies whose transcripts leave token counts unknown. */
import { unknownCountsNote } from "../calls.ts"
import type { TranscriptReply } from "./reply.ts"

/** Gathers such replies, for one warning about them all. */
export class UnknownCounts {
  readonly #names = new Set<string>()
  #replies = 0
  #session: string | undefined

  add({ calls, session }: TranscriptReply): void {
    const names = calls.flatMap(({ unknownCounts = [] }) => unknownCounts)
    if (names.length === 0) return
    for (const name of names) this.#names.add(name)
    this.#replies++
    this.#session ??= session
  }

  /** One sentence, or none if every count was known. */
  get warnings(): Array<string> {
    if (this.#replies === 0) return []
    const where = this.#replies === 1 ? "one reply of" : `${this.#replies} replies, the first of them in`
    return [`The cost may be too low: ${unknownCountsNote([...this.#names])} in ${where} session ${this.#session}.`]
  }
}
