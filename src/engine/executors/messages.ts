/** A task's own code can write to the channel too, so what arrives is decoded, and anything else ignored. */
import * as Schema from "effect/Schema"
import type { AgentDraft, CodeDraft } from "../../graph/draft.ts"
import { waitKinds } from "../../graph/waits.ts"
import { ErrorRecordSchema } from "../../values/error-schema.ts"
import type { ChildMessage } from "../../worker/protocol.ts"

const Texts = Schema.optional(Schema.Array(Schema.String))
const Flag = Schema.optional(Schema.Literal(true))

const draftFields = {
  id: Schema.String,
  priority: Schema.Int,
  needs: Texts,
  follows: Texts,
  key: Schema.optional(Schema.String),
  budgetUsd: Schema.optional(Schema.Finite),
  strictBudget: Flag,
  tolerated: Flag,
  evenIfCancelled: Flag,
  warnings: Texts,
}

const KeyRule = Schema.Union([
  Schema.Struct({ type: Schema.Literal("untilEnd") }),
  Schema.Struct({ type: Schema.Literal("timed"), lasts: Schema.Finite }),
  Schema.Struct({ type: Schema.Literal("debounce"), quiet: Schema.Finite, maxWait: Schema.optional(Schema.Finite) }),
])

/** Decoding drops a field that is not listed, so the compiler is made to ask for each. */
type EveryField<Shape> = Record<keyof Shape, Schema.Top>

const CodeDraftSchema = Schema.Struct({
  ...draftFields,
  name: Schema.String,
  input: Schema.String,
  runAt: Schema.optional(Schema.Int),
  delay: Schema.optional(Schema.Int),
  keyRule: Schema.optional(KeyRule),
} satisfies EveryField<CodeDraft>)

const Drafts = Schema.Array(
  Schema.Union([
    CodeDraftSchema,
    Schema.Struct({
      ...draftFields,
      title: Schema.String,
      description: Schema.optional(Schema.String),
      tags: Texts,
      neededTags: Texts,
      wantedTags: Texts,
      timeout: Schema.optional(Schema.Int),
      outputSchema: Schema.optional(Schema.String),
    } satisfies EveryField<Omit<AgentDraft, "name">>),
  ]),
)

const variant = <const Type extends string, Fields extends Schema.Struct.Fields>(type: Type, fields: Fields) =>
  Schema.Struct({ type: Schema.Literal(type), ...fields })

const OptionalText = Schema.optional(Schema.String)
const callFields = {
  reservation: Schema.optional(Schema.Int),
  callee: Schema.Struct({ provider: OptionalText, model: OptionalText, defaultModel: OptionalText }),
}

const Request = Schema.Union([
  variant("reserve", { ticket: Schema.Int, maxUsd: Schema.Finite }),
  variant("release", { ticket: Schema.Int, unseen: Schema.Int }),
  variant("call", {
    ...callFields,
    call: Schema.Int,
    request: OptionalText,
    gatewayTasks: Schema.optional(Schema.Array(Schema.String)),
  }),
  variant("unbilled", { call: Schema.Int }),
  variant("reply", {
    ...callFields,
    call: Schema.optional(Schema.Int),
    digest: Schema.String,
    whole: Schema.Boolean,
    pending: OptionalText,
  }),
  variant("finished", { id: Schema.String, callee: callFields.callee, digest: Schema.String }),
  variant("remember", { file: Schema.String, facts: Schema.String }),
  variant("recall", { file: Schema.String }),
  variant("save", {
    kind: Schema.Literals(["checkpoint", "step", "inner", "defaults", "failure"]),
    step: Schema.String,
    state: Schema.String,
  }),
  variant("wait", {
    opening: Schema.Array(
      Schema.Struct({
        name: Schema.String,
        kind: Schema.Literals(waitKinds),
        signal: OptionalText,
        delay: Schema.optional(Schema.Int),
        until: Schema.optional(Schema.Int),
        child: Schema.optional(CodeDraftSchema),
      }),
    ),
    awaited: Schema.Array(Schema.String),
    reply: Schema.optional(Schema.Struct({ wait: Schema.String, signal: Schema.Int, refusal: OptionalText })),
  }),
  variant("forget", { kind: Schema.Literals(["failure", "wait"]), name: Schema.String }),
  variant("enqueue", { place: Schema.String, drafts: Drafts }),
])

const Outcome = Schema.Union([
  variant("returned", { result: Schema.String, added: Schema.optional(Drafts) }),
  variant("suspended", {}),
  variant("threw", {
    error: ErrorRecordSchema,
    retryable: Schema.Boolean,
    retryAfter: Schema.optional(Schema.Int),
    aborted: Schema.Boolean,
  }),
])

const Message: Schema.Codec<ChildMessage, unknown> = Schema.Union([
  variant("ready", {}),
  variant("late", { text: Schema.String }),
  variant("broken", { error: ErrorRecordSchema }),
  variant("ask", { ticket: Schema.Number, request: Request }),
  variant("done", { outcome: Outcome, peakMemory: Schema.Number, reusable: Schema.Boolean }),
  variant("output", { stream: Schema.Literals(["stdout", "stderr"]), text: Schema.String }),
  variant("warning", { text: Schema.String }),
  variant("secrets", { value: Schema.String }),
  variant("progress", {
    progress: Schema.Struct({
      done: Schema.optionalKey(Schema.Finite),
      total: Schema.optionalKey(Schema.Finite),
      message: Schema.optionalKey(Schema.String),
    }),
  }),
])

export const decodeChildMessage = Schema.decodeUnknownOption(Message)
