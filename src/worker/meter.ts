/**
 * The handler's side of metering, loaded at an attempt's first LLM call. It sends the engine a digest of each request
 * and reply: ids and counts, never content or headers. The engine prices them.
 */
import type { OutgoingCall } from "../define/registry.ts"
import type { MeterOptions } from "../define/types.ts"
import { digest } from "../pricing/body-digest.ts"
import { parsedJson } from "../pricing/digest.ts"
import { type Endpoint, endpointOf } from "../pricing/endpoints.ts"
import { hintsFromUrl } from "../pricing/url-hints.ts"
import { isUnderWay } from "./calls/background.ts"
import { batchOf } from "./calls/batch-state.ts"
import { BedrockStreamReader, isBedrockStream } from "./calls/bedrock.ts"
import { type BilledCall, billedCall, bookingOf } from "./calls/billed-call.ts"
import { Exchange, neverSent } from "./calls/exchange.ts"
import { FollowUps } from "./calls/follow-ups.ts"
import { type Reading, TextReader } from "./calls/reader.ts"
import { Reports } from "./calls/reports.ts"
import { methodOf, type ReadRequest, readRequest, signalOf } from "./calls/request.ts"
import { sendAskingForUsage, UsageHider } from "./calls/stream-usage.ts"
import { gatewayTasksOf } from "./gateway/secret.ts"
import type { Link } from "./protocol.ts"
import { Reservations } from "./spend.ts"

/** How long an attempt's end waits for replies that are still arriving. */
const lastWait = 1000

/** A proxy gave up waiting, and the provider behind it may have done the work. */
const proxyTimeouts = [504, 524]

const isAudio = (headers: Headers): boolean =>
  /^(audio\/|application\/octet-stream)/i.test(headers.get("content-type") ?? "")

const nothingRead: Reading = { digest: {} }

/** The ways in which a call that was let through can end. */
interface Endings {
  readonly unbilled: () => void
  /** `headers` are absent if the provider's answer never came. */
  readonly billed: (reading: Reading, whole: boolean, headers?: Headers) => void
}

export class Meter {
  private readonly reports: Reports
  private readonly reservations: Reservations
  private readonly followUps: FollowUps
  private readonly seen = new WeakSet<object>()
  private tickets = 0

  constructor(ask: Link["ask"]) {
    this.reports = new Reports(ask)
    this.reservations = new Reservations(ask, () => ++this.tickets)
    this.followUps = new FollowUps(this.reports)
  }

  fetch(outgoing: OutgoingCall): Promise<Response> {
    const endpoint = endpointOf(methodOf(outgoing), outgoing.url) ?? "tokens"
    return endpoint === "upload" || endpoint === "status" || endpoint === "results"
      ? this.followUps[endpoint](outgoing)
      : this.call(endpoint, outgoing)
  }

  /** Reads a request that may cost money, and waits until the engine lets it go. */
  private async call(endpoint: Endpoint, outgoing: OutgoingCall): Promise<Response> {
    const reservation = this.reservations.current
    const ids = { call: ++this.tickets, reservation: reservation?.ticket }
    const exchange = new Exchange(signalOf(outgoing))
    const report = this.reports.expect(exchange)
    reservation?.calls.push(report.made)

    let read: ReadRequest
    let call: BilledCall | undefined
    const unbilled = (): void => report.make(call?.request && { type: "unbilled", call: ids.call })
    try {
      read = await exchange.unlessAborted(() => readRequest(outgoing))
      call = await billedCall(
        endpoint,
        read,
        endpoint === "batch" ? await this.followUps.batches.fileOf(read) : undefined,
      )
      const asking = { type: "call", ...ids, callee: call.callee, request: JSON.stringify(call.request) } as const
      const gatewayTasks = gatewayTasksOf(outgoing.url)
      const nesting = gatewayTasks.length > 0 && { gatewayTasks }
      if (call.request !== undefined) await exchange.unlessAborted(() => this.reports.ask({ ...asking, ...nesting }))
      exchange.signal.throwIfAborted()
    } catch (error) {
      unbilled()
      throw error
    }

    const billed: Endings["billed"] = (reading, whole, headers) => {
      const booking = bookingOf(call, reading, whole, headers)
      if (booking === undefined && reservation !== undefined) reservation.unseen++
      report.make(booking && { type: "reply", ...ids, callee: call.callee, whole, ...booking })
      if (endpoint === "batch") this.followUps.noteBatch(outgoing.url, reading.json)
    }
    const response = await this.send(call, read, exchange, { unbilled, billed })
    if (response.ok) this.seen.add(response)
    return response
  }

  private async send(call: BilledCall, read: ReadRequest, exchange: Exchange, end: Endings): Promise<Response> {
    const sending =
      call.request === undefined
        ? read.send(exchange.signal).then((response) => ({ response, asked: false }))
        : sendAskingForUsage(read, call.callee.provider, exchange.signal)
    const { response, asked } = await sending.catch((error) => {
      if (neverSent(error)) end.unbilled()
      else end.billed(nothingRead, false)
      throw error
    })
    const { ok, status, headers } = response
    if (proxyTimeouts.includes(status)) end.billed(nothingRead, false)
    else if (!ok) end.unbilled()
    else if (call.endpoint === "speech" && isAudio(headers)) end.billed(nothingRead, true, headers)
    else {
      return exchange.read(response, {
        reader: isBedrockStream(headers) ? new BedrockStreamReader() : new TextReader(),
        filter: asked ? new UsageHider() : undefined,
        report: (reading, whole) => end.billed(reading, whole, headers),
      })
    }
    return response
  }

  noteUnseen(): void {
    this.reservations.noteUnseen()
  }

  noteRead(): void {
    this.reservations.noteRead()
  }

  async meter(response: unknown, options: MeterOptions = {}): Promise<void> {
    const reservation = this.reservations.current?.ticket
    this.reservations.current?.calls.push(Promise.resolve())
    if (typeof response === "object" && response !== null) {
      if (this.seen.has(response)) return
      this.seen.add(response)
    }
    const isHttp = response instanceof Response
    const body = isHttp ? await response.clone().text() : response
    const json = typeof body === "string" ? parsedJson(body) : body
    const batch = batchOf(json)
    const reply = batch === undefined ? digest(body) : { ...batch.totals, id: batch.id }
    const pending = (batch === undefined ? isUnderWay(json) : !batch.hasEnded) ? reply.id : undefined
    const callee = { ...(isHttp && hintsFromUrl(response.url)), ...options }
    // This may be one of a batch's results, which the engine can only recognise once it has the batch's.
    if (this.followUps.resultsReported !== undefined) await this.followUps.resultsReported
    await this.reports.ask({ type: "reply", reservation, callee, digest: JSON.stringify(reply), whole: true, pending })
  }

  /** Whether the calling code is inside `ctx.spend`. */
  get isReserving(): boolean {
    return this.reservations.current !== undefined
  }

  spend<A>(maxUsd: number, fn: () => A | Promise<A>): Promise<A> {
    return this.reservations.spend(maxUsd, fn)
  }

  /** Sees to it that every call is reported, if only in part. */
  async finish(wait = lastWait): Promise<void> {
    await this.reports.finish(wait)
    this.followUps.finish()
  }
}
