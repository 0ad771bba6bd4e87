/**
 * Running a gate's check on its claimant's files. The handler is always the engine's own. The database only picks the
 * working folder, and only among the worktrees that git lists for the engine's own repository.
 */
import { existsSync } from "node:fs"
import { dirname, join, relative } from "node:path"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type Checkout, CheckoutColumn, type Tested } from "../../graph/checkout.ts"
import { hostName } from "../../platform/host.ts"
import { repositoryOf } from "../../platform/repository.ts"
import { commitOf, digestOf, isWorktreeOf } from "../../platform/worktree.ts"
import { saveTested } from "../../store/agents/checkouts.ts"
import { untilStored } from "../../store/connection/retry.ts"
import type { Claim } from "../../store/tasks/claim.ts"
import type { Handler } from "../../tasks/files/handler.ts"
import type { Job } from "../../worker/protocol.ts"

/** Running the check anywhere else would pass it on the wrong files. */
class WorktreeError extends Data.TaggedError("WorktreeError")<{ readonly message: string }> {}

const place = (asked: Checkout, handler: Handler): { readonly folder?: string; readonly tested: Tested } => {
  const [host, here] = [hostName(), process.cwd()]
  const repositories = [here, dirname(handler.file)].map(repositoryOf)
  const own = repositories.find((each) => each !== undefined && each.commonDir === asked.worktreeOf)
  if (own === undefined || asked.host !== host || !existsSync(handler.file))
    return { tested: { host, folder: here, commit: commitOf(here) } }
  if (!isWorktreeOf(own.commonDir, asked.folder)) throw new Error("It is no longer a worktree of this repository.")
  // An engine in one package of a repository tests that package of the worktree.
  const folder = own === repositories[0] ? join(asked.folder, relative(own.worktree, here)) : asked.folder
  return { folder, tested: { host, folder: asked.folder, commit: commitOf(folder), digest: digestOf(asked.folder) } }
}

/** Records what a check is about to test. Gives the folder to run it in, unless that is the engine's own. */
export const placeCheck = Effect.fnUntraced(function* (claim: Claim, handler: Handler, job: Job) {
  const asked = yield* Effect.mapError(
    Schema.decodeUnknownEffect(CheckoutColumn)(claim.checkout),
    ({ message }) => new WorktreeError({ message: `The record of where to run the check is damaged. ${message}` }),
  )
  if (asked === null) return undefined
  const { folder, tested } = yield* Effect.try({
    try: () => place(asked, handler),
    catch: (error) => new WorktreeError({ message: `The check cannot run in ${asked.folder}. ${String(error)}` }),
  })
  // Steps that are not run again have vouched for the files as they were then.
  const resumes = job.lastCheckpoint !== undefined || Boolean(job.saved?.length)
  if (!resumes) yield* untilStored(saveTested(claim, asked, tested))
  return folder
})
