/** The engine's side of metering: lets calls through or refuses them, prices replies, and books them. */
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { type Digest, digest } from "../../pricing/digest.ts"
import { priceBody, priceTokens } from "../../pricing/price.ts"
import type { PriceSource } from "../../pricing/source.ts"
import type { Usage } from "../../pricing/usage.ts"
import { type Allowance, allowCall, type BudgetExceeded, reserve } from "../../spend/budgets.ts"
import type { Database } from "../../store/connection/database.ts"
import { untilStored } from "../../store/connection/retry.ts"
import { hasBudget } from "../../store/spend/budgets.ts"
import { toNanoUsd } from "../../store/spend/ledger.ts"
import { bookCall, closeReservation, wasBookedEarlier } from "../../store/spend/reservations.ts"
import type { Callee, SpendRequest } from "../../worker/protocol.ts"
import type { AttemptState } from "../attempt/state.ts"
import { type BlindSpots, noPrice } from "./blind-spots.ts"

/** A budget covers the task, and the cost of a call could not be counted against it. */
export class Unpriced extends Data.TaggedError("Unpriced")<{ readonly message: string }> {}

type Call = Extract<SpendRequest, { type: "call" }>
type Reply = Extract<SpendRequest, { type: "reply" }>
type Services = Database | PriceSource

interface Seen {
  readonly id: string | undefined
  readonly tokens: string
  readonly byFetch: boolean
  /** It has been seen the other way too. */
  paired: boolean
}

/** Only the most recent replies can be metered a second time by mistake, in practice. */
const mostRemembered = 10_000

const modelOf = (callee: Callee): string => callee.model ?? callee.defaultModel ?? ""

/** These name the real model or the cost only in the reply, so the request says nothing about the price. */
const pricedByReply = ["azure", "openrouter", "xai"]

const priceReply = (reply: Digest, callee: Callee) =>
  priceBody(reply, callee).pipe(
    // The user's own rates may be under the name that was asked for, where the reply gives another.
    Effect.catchTag("ModelNotFoundError", (error) =>
      callee.defaultModel === undefined
        ? Effect.fail(error)
        : priceBody(reply, { ...callee, model: callee.defaultModel }),
    ),
    Effect.match({
      onSuccess: ({ cost, model, provider, source, usage }) => ({
        nanoUsd: toNanoUsd(cost),
        model,
        provider,
        source,
        usage,
      }),
      onFailure: ({ model, provider, usage }) => ({ nanoUsd: null, model, provider, source: undefined, usage }),
    }),
  )

const tokensOf = (usage: Usage | undefined): string => `${usage?.inputTokens} ${usage?.outputTokens}`

/** The spending of one attempt. Its methods are called one at a time. */
export class Account {
  private readonly attempt: AttemptState
  private readonly blindSpots: BlindSpots
  private readonly inFlight = new Map<number, Call>()
  /** Open reservations, each with whether the cost of all calls under it is known. */
  private readonly reservations = new Map<number, boolean>()
  private readonly seen: Array<Seen> = []

  constructor(attempt: AttemptState, blindSpots: BlindSpots) {
    this.attempt = attempt
    this.blindSpots = blindSpots
  }

  handle(request: SpendRequest): Effect.Effect<Allowance | "lost", BudgetExceeded | Unpriced, Services> {
    switch (request.type) {
      case "call":
        return this.admit(request)
      case "reserve":
        return Effect.tap(untilStored(reserve(this.attempt.token, request.ticket, request.maxUsd)), (verdict) =>
          Effect.sync(() => verdict === "granted" && this.reservations.set(request.ticket, true)),
        )
      case "reply":
        return Effect.as(this.book(request), "granted")
      case "finished":
        return Effect.succeed("granted")
      case "release":
        if (request.unseen && this.reservations.has(request.ticket)) this.reservations.set(request.ticket, false)
        return Effect.as(this.release(request.ticket), "granted")
      case "unbilled":
        return Effect.as(
          Effect.sync(() => this.inFlight.delete(request.call)),
          "granted",
        )
    }
  }

  /** A call that was never reported has an unknown cost. */
  readonly close = Effect.fnUntraced(function* (this: Account, handlerFinished: boolean) {
    for (const call of [...this.inFlight.values()])
      yield* this.book({ ...call, type: "reply", digest: "{}", whole: false })
    for (const ticket of [...this.reservations.keys()]) {
      if (!handlerFinished) this.reservations.set(ticket, false)
      yield* this.release(ticket)
    }
  })

  private lessonKey(callee: Callee): string {
    return `${this.attempt.claim.name} ${modelOf(callee)}`
  }

  private readonly admit = Effect.fnUntraced(function* (this: Account, call: Call) {
    const { num } = this.attempt.token
    const reserved = call.reservation !== undefined
    const verdict = yield* untilStored(
      reserved ? Effect.map(hasBudget(num), (has) => (has ? "granted" : "unlimited")) : allowCall(num),
    )
    if (typeof verdict === "object") return verdict
    if (verdict === "granted") {
      const lesson = reserved ? undefined : this.blindSpots.reasonToRefuse(this.lessonKey(call.callee))
      if (lesson !== undefined) return yield* new Unpriced({ message: lesson })
      const [model, provider] = [modelOf(call.callee), call.callee.provider]
      if (!pricedByReply.includes(provider ?? "")) {
        yield* Effect.mapError(
          priceTokens(model, { inputTokens: 1 }, { provider }),
          () => new Unpriced({ message: noPrice(model) }),
        )
      }
    }
    this.inFlight.set(call.call, call)
    return "granted" as const
  })

  /** Whether the reply is known already: seen both through `fetch` and by `ctx.meter`, or given to that twice. */
  private isRepeat(reply: Omit<Seen, "paired">): boolean {
    const { id, tokens, byFetch } = reply
    if (
      !byFetch &&
      id !== undefined &&
      this.seen.some((each) => !each.byFetch && each.id === id && each.tokens === tokens)
    )
      return true
    const twin = this.seen.findLast(
      (each) => each.byFetch !== byFetch && !each.paired && (id && each.id ? each.id === id : each.tokens === tokens),
    )
    if (twin !== undefined) twin.paired = true
    if (this.seen.push({ ...reply, paired: twin !== undefined }) > mostRemembered) this.seen.shift()
    return twin !== undefined
  }

  private readonly book = Effect.fnUntraced(function* (this: Account, request: Reply) {
    const { num, attempt, workerId } = this.attempt.token
    const byFetch = request.call !== undefined
    if (request.call !== undefined) this.inFlight.delete(request.call)
    const whole = digest(request.digest)
    for (const reply of whole.steps ?? [whole]) {
      const { nanoUsd, model, provider, source, usage } = yield* priceReply(reply, request.callee)
      if (this.isRepeat({ id: reply.id, tokens: tokensOf(usage), byFetch })) continue
      if (!byFetch && reply.id && attempt > 1 && (yield* untilStored(wasBookedEarlier(num, attempt, reply.id))))
        continue

      const ticket = request.reservation
      if (ticket !== undefined && this.reservations.has(ticket) && (nanoUsd === null || reply.cutOff))
        this.reservations.set(ticket, false)
      // A body that names no model is an error, or a call that never got its answer.
      if (byFetch && reply.model !== undefined) {
        this.blindSpots.learn(this.lessonKey(request.callee), reply.model, {
          priced: nanoUsd !== null && !reply.cutOff,
          counted: usage !== undefined,
          whole: request.whole && !reply.cutOff,
        })
      }
      yield* untilStored(
        bookCall(
          {
            ...usage,
            bookingId: crypto.randomUUID(),
            replyId: reply.id,
            taskNum: num,
            attempt,
            workerId,
            origin: "metered",
            nanoUsd,
            model: model ?? (modelOf(request.callee) || undefined),
            provider: provider ?? request.callee.provider,
            priceSource: source,
          },
          ticket === undefined ? undefined : { num, attempt, ticket },
        ),
      )
    }
  })

  private release(ticket: number): Effect.Effect<unknown, never, Database> {
    const costIsKnown = this.reservations.get(ticket)
    this.reservations.delete(ticket)
    return costIsKnown === undefined
      ? Effect.void
      : untilStored(closeReservation({ ...this.attempt.token, ticket }, costIsKnown))
  }
}
