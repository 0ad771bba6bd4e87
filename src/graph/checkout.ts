/** Where the files lie that a checked gate is about. */
import * as Schema from "effect/Schema"

const Checkout = Schema.Struct({
  host: Schema.String,
  /** The top of a git checkout, or outside git the working folder. */
  folder: Schema.String,
  /** The git folder that it shares with its repository, if it is a linked worktree and so its claimant's own. */
  worktreeOf: Schema.optional(Schema.String),
})
/** A claimant's files. */
export type Checkout = typeof Checkout.Type
export const CheckoutColumn = Schema.NullOr(Schema.fromJsonString(Checkout))

const Tested = Schema.Struct({
  host: Schema.String,
  folder: Schema.String,
  commit: Schema.optional(Schema.String),
  /** A digest of the files as the check found them. Only a claimant's own worktree has one. */
  digest: Schema.optional(Schema.String),
})
/** What a check ran on. */
export type Tested = typeof Tested.Type
export const TestedColumn = Schema.NullOr(Schema.fromJsonString(Tested))

/** Says what was tested, by a check that could not be tied to its claimant's files. */
export const untiedWarning = (check: string, asked: Checkout | null, tested: Tested | null): string => {
  if (tested === null) return `${check} did not record which files it tested, so later edits go unnoticed.`
  const what = `${check} tested ${tested.folder} on ${tested.host}${tested.commit ? `, at commit ${tested.commit}` : ""}`
  return asked?.worktreeOf === undefined
    ? `${what}. That checkout is shared, so others' edits were tested too, and later edits go unnoticed. To tie a check to an agent's files, start the agent in a git worktree of its own.`
    : `${what}, and not the claimant's worktree ${asked.folder} on ${asked.host}. To test that, run "snap worker" in the same repository on that machine.`
}
