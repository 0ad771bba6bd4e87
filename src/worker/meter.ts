/**
 * The handler's side of metering, loaded at an attempt's first LLM call. It sends the engine a digest of each reply:
 * ids and counts, never content or headers. The engine prices it.
 */
import type { OutgoingCall } from "../define/registry.ts"
import type { MeterOptions } from "../define/types.ts"
import { type Digest, digest, fields, text } from "../pricing/digest.ts"
import { hintsFromUrl } from "../pricing/url-hints.ts"
import type { Callee, Link, SpendRequest } from "./protocol.ts"
import { Reservations } from "./spend.ts"
import { type Tapped, tap } from "./tap.ts"

/** How long an attempt's end waits for replies that are still arriving. */
const lastWait = 1000

const requestedModel = async ({ input, init }: OutgoingCall): Promise<string | undefined> => {
  const body = init?.body ?? (input instanceof Request ? await input.clone().text() : undefined)
  try {
    return text(fields(JSON.parse(body instanceof Uint8Array ? new TextDecoder().decode(body) : String(body))).model)
  } catch {
    return undefined
  }
}

/** A request that never reached a server cannot have been charged. */
const neverSent = (error: unknown): boolean =>
  /ConnectionRefused|ECONNREFUSED|ENOTFOUND|EAI_AGAIN|FailedToOpenSocket|ERR_INVALID|CERT|error \(Connect\)/.test(
    `${fields(error).code} ${fields(fields(error).cause).code} ${fields(error).message} ${fields(fields(error).cause).message}`,
  )

export class Meter {
  private readonly ask: (request: SpendRequest) => Promise<unknown>
  private readonly seen = new WeakSet<object>()
  /** Calls that are not reported yet, each with a way to report it now. */
  private readonly unreported = new Map<Promise<void>, () => void>()
  private readonly reservations: Reservations
  private tickets = 0

  constructor(ask: Link["ask"]) {
    this.ask = ask
    this.reservations = new Reservations(ask, () => ++this.tickets)
  }

  /** The handler does not wait for the ledger; the attempt's end does. */
  private tell(request: SpendRequest): void {
    this.ask(request).catch(() => {})
  }

  async fetch(outgoing: OutgoingCall): Promise<Response> {
    const reservation = this.reservations.current
    const call = { call: ++this.tickets, reservation: reservation?.ticket }
    const { promise: reported, resolve } = Promise.withResolvers<void>()
    const report = (request?: SpendRequest): void => {
      if (!this.unreported.delete(reported)) return
      if (request !== undefined) this.tell(request)
      resolve()
    }
    reservation?.calls.push(reported)
    this.unreported.set(reported, report)

    const hints = hintsFromUrl(outgoing.url)
    const callee: Callee = { ...hints, defaultModel: (await requestedModel(outgoing)) ?? hints.defaultModel }
    // Other APIs have a /messages too. With no model in the request, only the reply's shape can show an LLM.
    const namesModel = (callee.model ?? callee.defaultModel) !== undefined
    const replied = (reply: Digest, whole: boolean): void =>
      report(
        namesModel || (reply.model !== undefined && reply.usage !== undefined)
          ? { type: "reply", ...call, callee, digest: JSON.stringify(reply), whole }
          : undefined,
      )

    try {
      if (namesModel) await this.ask({ type: "call", ...call, callee })
    } catch (refusal) {
      report()
      throw refusal
    }

    // The request has a signal of its own, so that the caller's abort need not cost the counts.
    const connection = new AbortController()
    const signal = outgoing.init?.signal ?? (outgoing.input instanceof Request ? outgoing.input.signal : undefined)
    let tapped: Tapped | undefined
    const onAbort = (): void => (tapped ?? connection).abort(signal?.reason)
    if (signal?.aborted) {
      report({ type: "unbilled", call: call.call })
      throw signal.reason
    }
    signal?.addEventListener("abort", onAbort, { once: true })

    const response = await outgoing.send(connection.signal).catch((error) => {
      if (neverSent(error)) report({ type: "unbilled", call: call.call })
      else replied({}, false)
      throw error
    })
    if (!response.ok || response.body === null) {
      report({ type: "unbilled", call: call.call })
      return response
    }
    tapped = tap(response, response.body, replied, (reason) => connection.abort(reason))
    void tapped.ended.then(() => signal?.removeEventListener("abort", onAbort))
    if (this.unreported.has(reported)) this.unreported.set(reported, tapped.giveUp)
    this.seen.add(tapped.response)
    return tapped.response
  }

  noteUnmeteredPost(): void {
    this.reservations.noteUnmeteredPost()
  }

  async meter(response: unknown, options: MeterOptions = {}): Promise<void> {
    const ticket = this.reservations.current?.ticket
    this.reservations.current?.calls.push(Promise.resolve())
    if (typeof response === "object" && response !== null) {
      if (this.seen.has(response)) return
      this.seen.add(response)
    }
    const isHttp = response instanceof Response
    const reply = digest(isHttp ? await response.clone().text() : response)
    const callee = { ...(isHttp && hintsFromUrl(response.url)), ...options }
    await this.ask({ type: "reply", reservation: ticket, callee, digest: JSON.stringify(reply), whole: true })
  }

  spend<A>(maxUsd: number, fn: () => A | Promise<A>): Promise<A> {
    return this.reservations.spend(maxUsd, fn)
  }

  /** Sees to it that every call is reported, if only in part. */
  async finish(): Promise<void> {
    let timer: ReturnType<typeof setTimeout> | undefined
    await Promise.race([
      Promise.all(this.unreported.keys()),
      new Promise((resolve) => (timer = setTimeout(resolve, lastWait))),
    ])
    clearTimeout(timer)
    for (const giveUp of [...this.unreported.values()]) giveUp()
  }
}
