/** The engine's side of metering: reserves for an attempt's calls or refuses them, and books their replies. */
import * as Clock from "effect/Clock"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { formatUsd } from "../../input/money.ts"
import { digest } from "../../pricing/body-digest.ts"
import { type WorstCase, worstCase } from "../../pricing/requests/worst-case.ts"
import type { PriceSource } from "../../pricing/source.ts"
import { type Allowance, type Need, reserve } from "../../spend/admission.ts"
import { BudgetExceeded, toBudget } from "../../spend/budgets.ts"
import type { Database } from "../../store/connection/database.ts"
import { untilStored } from "../../store/connection/retry.ts"
import { type BudgetUse, budgetsOver, cannotCover } from "../../store/spend/budgets.ts"
import { toNanoUsd, toUsd } from "../../store/spend/ledger.ts"
import { finishPending, wasPending } from "../../store/spend/pending.ts"
import { bookCall, closeReservation, setCallsUnderWay, wasBookedEarlier } from "../../store/spend/reservations.ts"
import type { Callee, SpendRequest } from "../../worker/protocol.ts"
import type { AttemptState } from "../attempt/state.ts"
import { type BlindSpots, noPrice } from "./blind-spots.ts"
import { bookedByGateway } from "./nesting.ts"
import { priceAnswer, priceResults, SeenReplies } from "./replies.ts"

/** A budget covers the task, and the cost of a call could not be counted against it. */
export class Unpriced extends Data.TaggedError("Unpriced")<{ readonly message: string }> {}

type Request<Type> = Extract<SpendRequest, { type: Type }>
type Verdict = Effect.Effect<Allowance | "lost", BudgetExceeded | Unpriced, Database | PriceSource>

/** An open reservation: that of a `ctx.spend`, or a call's own. */
interface Held {
  readonly ticket: number
  readonly isOwn: boolean
  readonly nanoUsd: number
  booked: number
  /** As the store has it. */
  calls: number
  costIsKnown: boolean
  /** The replies that only `ctx.meter` told of. Each accounts for one thing that snap could not see. */
  handedIn: number
  readonly pending: Set<string>
}

interface Flight {
  readonly call: Request<"call">
  readonly under: Held | undefined
  readonly isCounted?: boolean
  /** Only its reply can give it a price. */
  readonly isBlind?: boolean
  /** A gateway that it goes through books it, in this database. */
  readonly isBookedByGateway?: boolean
}

const modelOf = (callee: Callee): string => callee.model ?? callee.defaultModel ?? ""

/** The spending of one attempt. Its methods are called one at a time. */
export class Account {
  private readonly attempt: AttemptState
  private readonly blindSpots: BlindSpots
  private readonly inFlight = new Map<number, Flight>()
  private readonly held = new Map<number, Held>()
  /** Since when each request has waited for money. */
  private readonly waiting = new Map<number, number | "abandoned">()
  private readonly replies = new SeenReplies()
  /** The ids of the results that are part of a finished batch's cost. */
  private readonly inBatches = new Set<string | undefined>()
  private hasToldOfGateway = false

  constructor(attempt: AttemptState, blindSpots: BlindSpots) {
    this.attempt = attempt
    this.blindSpots = blindSpots
  }

  handle(request: SpendRequest): Verdict {
    switch (request.type) {
      case "call":
        return this.admit(request)
      case "reserve":
        return this.reserve(request.ticket, { of: "spend", nanoUsd: toNanoUsd(request.maxUsd) })
      case "reply":
        return Effect.as(this.book(request), "granted")
      case "finished":
        return Effect.as(this.finish(request), "granted")
      case "release": {
        const held = this.held.get(request.ticket)
        return Effect.as(this.release(held, request.unseen <= (held?.handedIn ?? 0)), "granted")
      }
      case "unbilled":
        return Effect.as(this.drop(request.call), "granted")
    }
  }

  /** A call that was never reported has an unknown cost. */
  readonly close = Effect.fnUntraced(function* (this: Account, handlerFinished: boolean) {
    for (const { call } of [...this.inFlight.values()])
      yield* this.book({ ...call, type: "reply", digest: "{}", whole: false })
    for (const held of [...this.held.values()]) yield* this.release(held, handlerFinished)
  })

  private kindOf(callee: Callee): string {
    return `${this.attempt.claim.name} ${modelOf(callee)}`
  }

  private at(ticket: number) {
    return { ...this.attempt.token, ticket }
  }

  private readonly reserve = Effect.fnUntraced(function* (
    this: Account,
    ticket: number,
    need: Need,
    budgets?: ReadonlyArray<BudgetUse>,
  ) {
    const time = yield* Clock.currentTimeMillis
    const since = Number(this.waiting.get(ticket) ?? time)
    this.waiting.delete(ticket)
    const verdict = yield* untilStored(reserve(this.at(ticket), need, time - since, budgets))
    if (typeof verdict === "object") this.waiting.set(ticket, since)
    else if (verdict === "granted") {
      const [isOwn, { nanoUsd }] = [need.of !== "spend", need]
      this.held.set(ticket, {
        ticket,
        isOwn,
        nanoUsd,
        booked: 0,
        calls: 0,
        handedIn: 0,
        costIsKnown: true,
        pending: new Set(),
      })
    }
    return verdict
  })

  /** A `ctx.spend` whose calls have cost its maximum covers no more of them. */
  private coverFor({ reservation }: Request<"call">): Held | undefined {
    const held = reservation === undefined ? undefined : this.held.get(reservation)
    return held !== undefined && (held.booked === 0 || held.booked < held.nanoUsd) ? held : undefined
  }

  private readonly admit = Effect.fnUntraced(function* (this: Account, call: Request<"call">) {
    if (this.waiting.get(call.call) === "abandoned" && this.waiting.delete(call.call)) return "granted" as const
    const budgets = yield* untilStored(budgetsOver(this.attempt.token.num))
    const cover = this.coverFor(call)
    const go = (flight: Omit<Flight, "call">) => {
      this.waiting.delete(call.call)
      this.inFlight.set(call.call, { ...flight, call })
      return "granted" as const
    }
    const nested = call.gatewayTasks && (yield* untilStored(bookedByGateway(this.attempt.token.num, call.gatewayTasks)))
    if (nested?.isRefused) return yield* new Unpriced({ message: nested.message })
    if (nested !== undefined) {
      if (!this.hasToldOfGateway) this.attempt.warn(nested.message)
      this.hasToldOfGateway = true
      return go({ under: undefined, isBookedByGateway: true })
    }
    if (budgets.length === 0) return go({ under: cover })

    const stated = yield* worstCase(call.request, call.callee)
    if (stated.unpriced === "refuse") return yield* new Unpriced({ message: noPrice(modelOf(call.callee)) })
    const isBlind = stated.unpriced !== undefined
    if (cover !== undefined) {
      // Only if a task below has gone alone, or the budget was lowered.
      const usedUp = cover.nanoUsd > 0 && budgets.find((budget) => cannotCover(budget, 1))
      if (usedUp) return yield* new BudgetExceeded({ ...toBudget(usedUp), neededUsd: 0 })
      yield* untilStored(setCallsUnderWay(this.at(cover.ticket), ++cover.calls))
      return go({ under: cover, isCounted: true, isBlind })
    }

    const worst = isBlind ? yield* this.fromEarlierReplies(call, stated, budgets) : stated
    const { unbounded } = worst
    if (worst.usd === 0 && unbounded === undefined) return go({ under: undefined })
    const need: Need = { of: worst.isBatch ? "batch" : "call", nanoUsd: Math.ceil(worst.usd * 1e9), unbounded }
    const verdict = yield* this.reserve(call.call, need, budgets)
    return verdict === "granted" ? go({ under: this.held.get(call.call), isBlind }) : verdict
  })

  /** That the same model will answer again is likely, which is not enough for a strict budget. */
  private fromEarlierReplies(
    { request, callee }: Request<"call">,
    stated: WorstCase,
    budgets: ReadonlyArray<BudgetUse>,
  ) {
    const message = this.blindSpots.reasonToRefuse(this.kindOf(callee))
    if (message !== undefined) return Effect.fail(new Unpriced({ message }))
    const model = this.blindSpots.modelBehind(this.kindOf(callee))
    return model === undefined || budgets.some(({ strict }) => strict)
      ? Effect.succeed(stated)
      : worstCase(request, { ...callee, model })
  }

  /** Takes a call off those that are under way. */
  private readonly land = Effect.fnUntraced(function* (this: Account, call: number | undefined) {
    const flight = call === undefined ? undefined : this.inFlight.get(call)
    if (call !== undefined) this.inFlight.delete(call)
    if (flight?.isCounted && flight.under)
      yield* untilStored(setCallsUnderWay(this.at(flight.under.ticket), --flight.under.calls))
    return flight
  })

  private readonly drop = Effect.fnUntraced(function* (this: Account, call: number) {
    if (this.waiting.has(call)) this.waiting.set(call, "abandoned")
    const under = (yield* this.land(call))?.under
    if (under?.isOwn) yield* this.release(under, true)
  })

  private readonly book = Effect.fnUntraced(function* (this: Account, request: Request<"reply">) {
    const { num, attempt, workerId } = this.attempt.token
    const { callee, pending } = request
    const byFetch = request.call !== undefined
    const whole = digest(request.digest)
    const id = pending ?? whole.id
    const isInBatch = (replyId: string | undefined) => !byFetch && replyId !== undefined && this.inBatches.has(replyId)
    if (isInBatch(id)) return
    if (!byFetch && id !== undefined && (yield* untilStored(wasPending(id))))
      return pending === undefined ? yield* this.finish({ ...request, type: "finished", id }) : undefined

    const flight = yield* this.land(request.call)
    const under = flight ? flight.under : this.held.get(request.reservation ?? Number.NaN)
    const replies = (whole.steps ?? [whole]).filter((reply) => !isInBatch(reply.id))
    for (const reply of replies) {
      const { usage, ...price } = yield* priceAnswer(reply, callee)
      if (this.replies.isRepeat(reply, usage, byFetch) || flight?.isBookedByGateway) continue
      if (!byFetch && reply.id && attempt > 1 && (yield* untilStored(wasBookedEarlier(num, attempt, reply.id))))
        continue

      const nanoUsd = pending === undefined ? price.nanoUsd : null
      const priced = nanoUsd !== null && !reply.cutOff
      if (under !== undefined) {
        under.booked += nanoUsd ?? 0
        if (!byFetch) under.handedIn++
        if (pending === undefined) under.costIsKnown &&= priced
        else under.pending.add(pending)
      }
      if (flight?.isBlind && pending === undefined) {
        const observed = {
          model: reply.model,
          priced,
          counted: usage !== undefined,
          whole: request.whole && !reply.cutOff,
        }
        this.blindSpots.learn(this.kindOf(callee), modelOf(callee), observed)
      }
      const entry = {
        ...usage,
        ...price,
        bookingId: crypto.randomUUID(),
        replyId: reply.id,
        pendingId: pending,
        taskNum: num,
        attempt,
        workerId,
        origin: "metered",
        nanoUsd,
        model: price.model ?? (modelOf(callee) || undefined),
        provider: price.provider ?? callee.provider,
      }
      // The usual call ends its reservation in the same round trip.
      const closing = under?.isOwn && reply === replies.at(-1) ? this.end(under, true) : undefined
      yield* untilStored(bookCall(entry, under && this.at(under.ticket), closing))
      // No reservation stands in for what came after the last counts, and totals must not look exact.
      if (under === undefined && nanoUsd !== null && !priced) {
        const { origin, model, provider } = entry
        const rest = { taskNum: num, attempt, workerId, origin, model, provider, nanoUsd: null }
        yield* untilStored(bookCall({ ...rest, bookingId: crypto.randomUUID() }, undefined))
      }
    }
    if (under?.isOwn && this.held.has(under.ticket)) yield* this.release(under, true)
  })

  private readonly finish = Effect.fnUntraced(function* (
    this: Account,
    { id, callee, ...request }: Request<"finished">,
  ) {
    if (!(yield* untilStored(wasPending(id)))) return
    const results = digest(request.digest)
    const outcomes = yield* priceResults(results, callee)
    if (outcomes === undefined) return
    for (const result of results.steps ?? []) this.inBatches.add(result.id)
    const under = this.held.values().find(({ pending }) => pending.delete(id))
    if (under !== undefined) for (const { nanoUsd } of outcomes) under.booked += nanoUsd
    yield* untilStored(finishPending(id, outcomes, under && this.at(under.ticket)))
  })

  /** Forgets a reservation, and says how the store is to end it. */
  private end({ ticket, isOwn, nanoUsd, booked, pending, ...held }: Held, sawAll: boolean) {
    this.held.delete(ticket)
    if (!isOwn && booked > nanoUsd) {
      const [cost, most] = [booked, nanoUsd].map((amount) => formatUsd(toUsd(amount)))
      this.attempt.warn(`The calls inside a ctx.spend cost ${cost}, which is more than its maximum of ${most}.`)
    }
    const isSettled = sawAll && held.costIsKnown
    // What is left can be handed to one piece of pending work, but not shared out among several.
    const [pendingId] = isSettled && pending.size === 1 ? pending : []
    return { costIsKnown: isSettled && pending.size === 0, pendingId }
  }

  private release(held: Held | undefined, sawAll: boolean): Effect.Effect<unknown, never, Database> {
    if (held === undefined) return Effect.void
    const { costIsKnown, pendingId } = this.end(held, sawAll)
    return untilStored(closeReservation(this.at(held.ticket), costIsKnown, pendingId))
  }
}
