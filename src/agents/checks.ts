/** Whether a code task's success vouches for an agent task. */
import { existsSync } from "node:fs"
import * as Effect from "effect/Effect"
import { type Checkout, type Tested, untiedWarning } from "../graph/checkout.ts"
import { hasEnded } from "../graph/status.ts"
import { hostName } from "../platform/host.ts"
import { currentCheckout, digestOf } from "../platform/worktree.ts"
import type { TaskRecord } from "../store/agents/records.ts"
import { latestCheck } from "../store/agents/relatives.ts"
import { unseal } from "../store/connection/vault.ts"
import { payloadsOf } from "../store/tasks/rows.ts"
import { decode } from "../values/codec.ts"
import type { Actor } from "./actor.ts"
import type { Gate } from "./config/schema.ts"
import { isOutdated } from "./results.ts"

/** How a gate stands. Without a `remedy` it is met, though perhaps with a `caveat`. */
export interface Standing {
  readonly remedy?: string | undefined
  readonly caveat?: string | undefined
}

const isHere = ({ host }: Checkout | Tested): boolean => host === hostName()

/** The worktree of this process, if it has one of its own. */
export const ownWorktree = (): Checkout | null => {
  const checkout = currentCheckout()
  return checkout.worktreeOf === undefined ? null : checkout
}

/** Where a task's claimant works: where it calls from now, or else where it claimed. No argument has a say. */
export const claimantsCheckout = (actor: Actor, { checkout, workerId }: TaskRecord): Checkout => {
  const claimedIn = checkout !== null && (!isHere(checkout) || existsSync(checkout.folder)) ? checkout : null
  return (actor.id === workerId ? ownWorktree() : null) ?? claimedIn ?? currentCheckout()
}

/** What to tell a claimant that calls from another checkout than the worktree where its task is checked. */
export const strayedFrom = (caller: string | undefined, { id, checkout, workerId }: TaskRecord): string | undefined => {
  if (checkout === null || caller !== workerId || ownWorktree() !== null) return undefined
  const { folder } = currentCheckout()
  return isHere(checkout) && !existsSync(checkout.folder)
    ? `Task "${id}" was claimed in ${checkout.folder}, which is gone. Its checks now test ${folder}.`
    : `Task "${id}" was claimed in ${checkout.folder}, so its checks test the files there, and not those in ${folder}. If the work has moved, give the task back and claim it again.`
}

const standingOfFiles = (actor: Actor, task: TaskRecord, check: TaskRecord, label: string, again: string): Standing => {
  const { tested } = check
  const claimants = claimantsCheckout(actor, task)
  const isOwn = claimants.worktreeOf !== undefined && (task.checkout !== null || actor.id === task.workerId)
  if (isOwn && check.checkout !== null && check.checkout.folder !== claimants.folder)
    return { remedy: `${label} was for ${check.checkout.folder}, and the work is now in ${claimants.folder}; ${again}` }
  if (tested?.digest === undefined) return { caveat: untiedWarning(label, check.checkout, tested) }
  if (!isHere(tested))
    return {
      caveat: `${label} tested ${tested.folder} on ${tested.host}. Later edits cannot be seen from this machine.`,
    }
  try {
    return digestOf(tested.folder) === tested.digest
      ? { caveat: strayedFrom(actor.id, task) }
      : {
          remedy: `files in ${tested.folder} have changed since ${label} began (if it writes some itself, have git ignore them); ${again}`,
        }
  } catch {
    return { remedy: `${tested.folder}, which ${label} tested, can no longer be read; ${again}` }
  }
}

const hasInput = Effect.fnUntraced(function* (check: TaskRecord, wanted: unknown) {
  const [payload] = yield* payloadsOf([check.num])
  // Loaded here, as it would add to the start-up of every `snap task`.
  const { isDeepStrictEqual } = process.getBuiltinModule("node:util")
  return isDeepStrictEqual(decode(yield* unseal(payload?.input ?? "null")), wanted)
})

/** How a gate stands that the code task `name` checks. */
export const standingOfCheck = Effect.fnUntraced(function* (actor: Actor, task: TaskRecord, gate: Gate, name: string) {
  const again =
    actor.kind === "person"
      ? `run the check ${name} with "snap task check ${task.num}"`
      : `call enqueue with name "${name}" and for_task "${task.id}"`
  const unmet = (remedy: string): Standing => ({ remedy })
  const check = yield* latestCheck(task.num, name)
  if (check === undefined) return unmet(again)
  const label = `${name} #${check.num}`
  if (check.createdAt < (task.claimedAt ?? 0)) return unmet(`${label} ran before this claim; ${again}`)
  if (isOutdated(task, check)) return unmet(`${label} ran before the task was reopened; ${again}`)
  if (!hasEnded(check.category)) return unmet(`wait for ${label}, which is ${check.status}`)
  if (check.category !== "succeeded") return unmet(`${label} is ${check.status}; fix the cause, then ${again}`)
  if (gate.input !== undefined && !(yield* hasInput(check, gate.input)))
    return unmet(`${label} had another input than the gate's; ${again}`)
  return standingOfFiles(actor, task, check, label, again)
})
