/** An attempt's output on its way to the store: scrubbed of secrets, and capped with its head and tail kept. */
import type { OutputStream } from "../../platform/spawn.ts"
import type { OutputChanges, OutputChunk } from "../../store/tasks/attempts.ts"
import type { Scrubber } from "../../values/secrets.ts"

/** Characters kept from the start of the output, and as many from its end. */
export const keptAtEachEnd = 256 * 1024
const longestChunk = 16 * 1024
/** Output that keeps switching streams makes a row each time. */
const mostChunksAtEachEnd = 2000

interface Chunk {
  readonly position: number
  readonly stream: OutputStream
  text: string
  stored: boolean
}

export class OutputLog {
  private readonly secrets: Scrubber
  private readonly head: Array<Chunk> = []
  private readonly tail: Array<Chunk> = []
  private readonly undecided = { stdout: "", stderr: "" }
  private headLength = 0
  private tailLength = 0
  private dropped = 0
  private position = 0
  private changed = false

  constructor(secrets: Scrubber) {
    this.secrets = secrets
  }

  append(stream: OutputStream, text: string): void {
    const scrubbed = this.secrets.scrub(this.undecided[stream] + text)
    const decided = scrubbed.length - this.secrets.undecidedLength(scrubbed)
    this.undecided[stream] = scrubbed.slice(decided)
    this.keep(stream, scrubbed.slice(0, decided))
  }

  /** No more will come, so what looked like the start of a secret was none. */
  end(): void {
    for (const stream of ["stdout", "stderr"] as const) {
      this.keep(stream, this.undecided[stream])
      this.undecided[stream] = ""
    }
  }

  /** Call when a new secret is known, which may have been printed before it was. */
  scrubAgain(): void {
    for (const chunk of [...this.head, ...this.tail]) {
      if (!this.secrets.isIn(chunk.text)) continue
      const scrubbed = this.secrets.scrub(chunk.text)
      if (this.tail.includes(chunk)) this.tailLength += scrubbed.length - chunk.text.length
      chunk.text = scrubbed
      chunk.stored = false
      this.changed = true
    }
  }

  private keep(stream: OutputStream, text: string): void {
    for (let start = 0; start < text.length; ) {
      // Never between the halves of a surrogate pair.
      const end = start + longestChunk - ((text.codePointAt(start + longestChunk - 1) ?? 0) > 0xffff ? 1 : 0)
      this.keepPiece(stream, text.slice(start, end))
      start = end
    }
  }

  private keepPiece(stream: OutputStream, text: string): void {
    this.changed = true
    const inHead = this.tail.length === 0 && this.headLength < keptAtEachEnd && this.head.length < mostChunksAtEachEnd
    const chunks = inHead ? this.head : this.tail
    const last = chunks.at(-1)
    if (last !== undefined && !last.stored && last.stream === stream && last.text.length < longestChunk) {
      last.text += text
    } else {
      // The position between head and tail is left for the note that says what was dropped.
      this.position += !inHead && chunks.length === 0 ? 2 : 1
      chunks.push({ position: this.position, stream, text, stored: false })
    }
    if (inHead) this.headLength += text.length
    else this.tailLength += text.length

    for (let first = this.tail[0]; first !== undefined; first = this.tail[0]) {
      if (this.tailLength - first.text.length < keptAtEachEnd && this.tail.length <= mostChunksAtEachEnd) break
      this.tail.shift()
      this.tailLength -= first.text.length
      this.dropped += first.text.length
    }
  }

  /** What has changed since the last call, if anything. */
  take(): OutputChanges | undefined {
    if (!this.changed) return undefined
    this.changed = false
    const unstored = [...this.head, ...this.tail].filter((chunk) => !chunk.stored)
    const write: Array<OutputChunk> = unstored.map(({ position, stream, text }) => ({ position, stream, text }))
    for (const chunk of unstored) chunk.stored = true
    if (this.dropped === 0) return { write }

    const gap = this.head.length + 1
    const note = `\n[snap: ${this.dropped} characters of output were left out here]\n`
    return {
      write: [...write, { position: gap, stream: "snap", text: note }],
      drop: [gap, this.tail[0]?.position ?? gap],
    }
  }
}
