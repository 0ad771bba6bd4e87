/** Measuring an estimate's actual cost from the transcript of a Claude Code session. */

import { existsSync } from "node:fs"
import { basename, join } from "node:path"
import * as Effect from "effect/Effect"
import { warn } from "../../graph/warnings.ts"
import { type InputError, inputError, reading } from "../../input/error.ts"
import { formatUsd } from "../../input/money.ts"
import { priceCalls, usageOfCalls } from "../../pricing/price.ts"
import { findTranscripts } from "../../pricing/transcripts/find.ts"
import { readTranscripts } from "../../pricing/transcripts/read.ts"
import { UnknownCounts } from "../../pricing/transcripts/unknown-counts.ts"
import { addUsage } from "../../pricing/usage.ts"
import { storedAliases } from "../../store/spend/estimates/aliases.ts"
import { addedByStep, type CostsByStep, type Outcome, totalOfSteps } from "../../store/spend/estimates/figures.ts"
import type { EstimateRow } from "../../store/spend/estimates/records.ts"
import { type Booking, reviseEstimate } from "../../store/spend/estimates/revisions.ts"
import { sumOf } from "../forecast-statistics.ts"
import { entryFor } from "./bookings.ts"
import { negligibleUsd } from "./reports.ts"
import { getEstimate } from "./session.ts"
import { finalPlan, initialPlan, resolveStepName, reviewLoop, staffReview } from "./steps.ts"

/** The share of the pessimistic cost at which a session is warned. */
const warnAt = 0.8

/** The replies in these files while the estimate was open, each once. */
const repliesDuring = Effect.fnUntraced(function* (
  files: ReadonlyArray<string>,
  estimate: EstimateRow,
  onSkip?: (error: InputError) => void,
) {
  const replies = yield* reading(() => Array.fromAsync(readTranscripts(files, onSkip)))
  const until = estimate.closedAt ?? Number.POSITIVE_INFINITY
  const during = replies.filter(({ at }) => at !== undefined && at >= estimate.createdAt && at < until)
  const unknownCounts = new UnknownCounts()
  for (const reply of during) unknownCounts.add(reply)
  yield* Effect.forEach(unknownCounts.warnings, warn)
  return yield* Effect.forEach(during, ({ at = 0, calls }) =>
    Effect.map(
      Effect.orElseSucceed(priceCalls(calls, { at }), () => undefined),
      (price) => ({ at, model: calls[0]?.model, usage: usageOfCalls(calls), price }),
    ),
  ).pipe(Effect.map((priced) => priced.filter(({ usage }) => usage.totalTokens > 0)))
})

type Replies = Effect.Success<ReturnType<typeof repliesDuring>>

const costOf = (replies: Replies): number => sumOf(replies, ({ price }) => price?.cost ?? 0)

/** One entry for each model and quarter of an hour, which falls on one day in every time zone. */
const bookingsOf = (replies: Replies): Array<Booking> =>
  [
    ...Map.groupBy(replies, ({ at, model, price }) => `${Math.floor(at / 900_000)} ${model} ${price?.source}`).values(),
  ].map((group) => {
    const [first] = group
    const usage = group.map((reply) => reply.usage).reduce(addUsage)
    const price = first?.price && { ...first.price, cost: costOf(group) }
    return { ...entryFor(first?.model, usage, price), at: first?.at, workerId: "claude-code" }
  })

const isReviewer = (type: string): boolean => /staff/i.test(type) && /review/i.test(type)

/** A plain `engineer` writes the first plan and then the last one, and reviews after the first are the loop's. */
const stepsOfSubagents = (
  { plan }: EstimateRow,
  subagents: Outcome["subagents"],
  aliases: ReadonlyMap<string, string>,
) => {
  const plans = [initialPlan.name, finalPlan.name]
  let reviews = 0
  return subagents.map(({ id, type }) => {
    // A plugin's agent is called "plugin:name".
    const name = resolveStepName(aliases.has(type.toLowerCase()) ? type : type.replace(/^.*:/, ""), aliases)
    if (name.toLowerCase() === "engineer") return { id, step: plans.shift() ?? name }
    const isRepeat = name === staffReview.name && ++reviews > 1 && plan.steps.includes(reviewLoop)
    return { id, step: isRepeat ? reviewLoop : name }
  })
}

/** A forked subagent repeats its parent's replies, so the parts may come to more than the whole. */
const withOrchestrator = (steps: CostsByStep, total: number): CostsByStep => {
  const parts = totalOfSteps(steps)
  if (parts === 0) return []
  return parts < total
    ? [...steps, ["_orchestrator", total - parts]]
    : steps.map(([step, cost]) => [step, (cost * total) / parts])
}

/** What to read, and what has just happened in the session. */
export interface Tracking {
  readonly estimateId: string
  readonly transcript: string
  readonly subagent?: Outcome["subagents"][number] | undefined
  /** The session has ended. */
  readonly close?: boolean | undefined
}

/** A resumed subagent is heard of twice. */
const withSubagent = (known: Outcome["subagents"], subagent: Tracking["subagent"]): Outcome["subagents"] =>
  subagent === undefined || known.some(({ id }) => id !== null && id === subagent.id) ? known : [...known, subagent]

const measure = Effect.fnUntraced(function* (estimate: EstimateRow, { transcript, subagent }: Tracking) {
  if (!existsSync(transcript)) return yield* inputError(transcript, "missing", "no such transcript")
  const folder = join(transcript.replace(/\.jsonl$/, ""), "subagents")
  const subagentFiles = findTranscripts([folder]).filter((file) => basename(file).startsWith("agent-"))
  const skipped: Array<string> = []
  const replies = yield* repliesDuring([transcript, ...subagentFiles], estimate, ({ message }) => skipped.push(message))
  const subagents = withSubagent(estimate.outcome.subagents, subagent)
  const steps = yield* Effect.forEach(stepsOfSubagents(estimate, subagents, yield* storedAliases), ({ id, step }) => {
    const files = subagentFiles.filter((file) => basename(file) === `agent-${id}.jsonl`)
    return Effect.map(repliesDuring(files, estimate), (own) => [step, costOf(own)] as const)
  })
  const cost = costOf(replies)
  return {
    cost,
    steps: withOrchestrator(addedByStep(steps.filter(([, spent]) => spent > 0)), cost),
    turns: replies.length,
    unpriced: replies.filter(({ price }) => price === undefined).length,
    bookings: bookingsOf(replies),
    skipped,
  }
})

const measuredOutcome = (before: Outcome, found: Effect.Success<ReturnType<typeof measure>>): Outcome => {
  const outcome = { ...before, measured: found.cost, measuredSteps: found.steps }
  if (before.source !== "none" && before.source !== "transcript") return outcome
  return {
    ...outcome,
    actual: found.cost,
    source: "transcript",
    // The first reply only shows the estimate, and any work takes another.
    flaw: found.unpriced > 0 ? "unpriced" : found.turns < 2 ? "not_started" : null,
    turns: found.turns,
    reviewCycles: before.subagents.filter(({ type }) => isReviewer(type)).length || null,
  }
}

/** Brings an estimate's one record, and the ledger, up to date with a transcript and its subagents'. */
export const trackEstimate = Effect.fnUntraced(function* (tracking: Tracking) {
  const found = yield* measure(yield* getEstimate(tracking.estimateId), tracking)
  const { updated } = yield* reviseEstimate(getEstimate(tracking.estimateId), (estimate, time) => {
    const before = { ...estimate.outcome, subagents: withSubagent(estimate.outcome.subagents, tracking.subagent) }
    // Hooks run side by side. One that read less than another has already stored changes no figure.
    const isNews = found.turns > 0 && found.cost >= (before.measured ?? 0) && before.source !== "imported"
    const outcome = isNews ? measuredOutcome(before, found) : before
    const isRecord = isNews && outcome.source === "transcript" && found.cost > negligibleUsd
    const updated = {
      ...estimate,
      outcome,
      closedAt: estimate.closedAt ?? (tracking.close ? time : null),
      recordedAt: isRecord ? (estimate.closedAt ?? time) : estimate.recordedAt,
    }
    return {
      updated,
      revised: before.source === "imported" ? undefined : updated,
      transcript: isNews ? found.bookings : undefined,
    }
  })
  const { id, plan, closedAt } = updated
  const share = found.cost / plan.pessimistic
  return {
    estimate_id: id,
    open: closedAt === null,
    spent: found.cost,
    unpriced_replies: found.unpriced,
    skipped: found.skipped,
    warning:
      closedAt === null && share >= warnAt
        ? `This plan has cost ${formatUsd(found.cost)} so far, ${Math.round(share * 100)}% of its pessimistic estimate of ${formatUsd(plan.pessimistic)}.`
        : null,
  }
})
