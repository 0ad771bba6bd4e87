/** Reads the results of a batch, which have one JSON line for each request. */

import { digest } from "../../pricing/body-digest.ts"
import { type Digest, fields, parsedJson } from "../../pricing/digest.ts"
import type { Reader } from "./reader.ts"

/** The digest of work that is known to have cost nothing. */
export const free: Digest = { usage: { cost: 0 } }

/** The digest of one result, or none for a request that failed, was cancelled or expired: those are not billed. */
export const billedResult = (line: unknown): Array<Digest> => {
  const { result, response, error, status } = fields(line)
  const failed =
    result === undefined
      ? Boolean(response ? Number(fields(response).status_code) >= 400 : (error ?? status))
      : ["errored", "canceled", "expired"].includes(String(fields(result).type))
  return failed ? [] : [{ ...digest(line), service_tier: "batch" }]
}

export const digestOfResults = (steps: ReadonlyArray<Digest>): Digest => (steps.length === 0 ? free : { steps })

export interface Results {
  readonly billed: ReadonlyArray<Digest>
  readonly lines: number
  /** False if a line was cut off or is no JSON. */
  readonly isSound: boolean
}

export class ResultsReader implements Reader<Results> {
  private readonly decoder = new TextDecoder()
  private readonly results = { billed: [] as Digest[], lines: 0, isSound: true }
  private unfinishedLine = ""

  push(bytes: Uint8Array): void {
    const [first, ...rest] = this.decoder.decode(bytes, { stream: true }).split("\n")
    this.unfinishedLine += first
    for (const next of rest) {
      this.endLine()
      this.unfinishedLine = next
    }
  }

  private endLine(): void {
    if (this.unfinishedLine.trim() === "") return
    const line = parsedJson(this.unfinishedLine)
    this.results.lines++
    if (line === undefined) this.results.isSound = false
    else this.results.billed.push(...billedResult(line))
  }

  finish(): Results {
    this.endLine()
    return this.results
  }
}
