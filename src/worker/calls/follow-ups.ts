/** Requests that are free, but tell what a batch or a background response may cost, or did. None waits for money. */
import type { OutgoingCall } from "../../define/registry.ts"
import { hintsFromUrl } from "../../pricing/url-hints.ts"
import { hasEnded } from "./background.ts"
import { ResultsReader } from "./batch-results.ts"
import { batchOf } from "./batch-state.ts"
import { Batches, type Settlement } from "./batches.ts"
import { Exchange } from "./exchange.ts"
import { type Reader, TextReader } from "./reader.ts"
import type { Reports } from "./reports.ts"
import { readRequest, signalOf } from "./request.ts"

const untouched = (outgoing: OutgoingCall, send = outgoing.send): Promise<Response> =>
  send(signalOf(outgoing) ?? new AbortController().signal)

export class FollowUps {
  readonly batches: Batches
  /** Settles once the results that are now arriving have been reported. */
  resultsReported: Promise<unknown> | undefined
  private readonly reports: Reports

  constructor(reports: Reports) {
    this.reports = reports
    this.batches = new Batches(reports)
  }

  async upload(outgoing: OutgoingCall): Promise<Response> {
    const read = await readRequest(outgoing)
    const requests = await this.batches.digestOfUpload(read)
    if (requests === undefined) return untouched(outgoing, read.send)
    const { response } = await this.watch({ ...outgoing, send: read.send }, new TextReader(), ({ json }) =>
      this.batches.noteUploaded(outgoing.url, json, requests),
    )
    return response
  }

  async status(outgoing: OutgoingCall): Promise<Response> {
    const { response } = await this.watch(outgoing, new TextReader(), (reading) => {
      const { digest, json } = reading
      this.noteBatch(outgoing.url, json)
      if (!outgoing.url.includes("/batches/") && digest.id !== undefined && hasEnded(reading))
        this.settle({ id: digest.id, provider: hintsFromUrl(outgoing.url).provider, model: undefined, digest })
    })
    return response
  }

  async results(outgoing: OutgoingCall): Promise<Response> {
    const batch = await this.batches.withResultsAt(outgoing.url)
    if (batch === undefined) return untouched(outgoing)
    const { response, reported } = await this.watch(outgoing, new ResultsReader(), (results, whole) => {
      if (whole) this.settle(this.batches.noteResults({ ...batch, ...hintsFromUrl(outgoing.url) }, results))
    })
    this.resultsReported = Promise.all([this.resultsReported, reported])
    return response
  }

  /** Takes note of a reply that may describe a batch. */
  noteBatch(url: string, json: unknown): void {
    const batch = batchOf(json)
    if (batch !== undefined)
      this.settle(this.batches.noteState(url, { ...batch, provider: hintsFromUrl(url).provider }))
  }

  finish(): void {
    for (const settlement of this.batches.settleUnread()) this.settle(settlement)
  }

  private settle(settlement: Settlement | undefined): void {
    if (settlement === undefined) return
    const { id, provider, model, digest } = settlement
    this.reports.tell({
      type: "finished",
      id,
      callee: { provider, defaultModel: model },
      digest: JSON.stringify(digest),
    })
  }

  /** Sends a request as it is. Only a reply with the status 200 is read: a 206 holds just a range of the bytes. */
  private async watch<Result>(
    outgoing: OutgoingCall,
    reader: Reader<Result>,
    use: (result: Result, whole: boolean) => void,
  ): Promise<{ readonly response: Response; readonly reported?: Promise<void> }> {
    const exchange = new Exchange(signalOf(outgoing))
    const response = await outgoing.send(exchange.signal)
    if (response.status !== 200) return { response }
    const { made, make } = this.reports.expect(exchange)
    const report = (result: Result, whole: boolean): void => {
      use(result, whole)
      make()
    }
    return { response: exchange.read(response, { reader, report }), reported: made }
  }
}
