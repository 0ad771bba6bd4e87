import * as Schema from "effect/Schema"
import type { Json } from "./codec.ts"
import type { ErrorRecord } from "./error-record.ts"

const JsonSchema: Schema.Codec<Json> = Schema.suspend(() =>
  Schema.Union([
    Schema.Null,
    Schema.Boolean,
    Schema.Number,
    Schema.String,
    Schema.mutable(Schema.Array(JsonSchema)),
    Schema.Record(Schema.String, JsonSchema),
  ]),
)

export const ErrorRecordSchema: Schema.Codec<ErrorRecord> = Schema.Struct({
  name: Schema.String,
  message: Schema.String,
  stack: Schema.optionalKey(Schema.String),
  tag: Schema.optionalKey(Schema.String),
  classes: Schema.optionalKey(Schema.Array(Schema.String)),
  fields: Schema.optionalKey(Schema.Record(Schema.String, JsonSchema)),
  cause: Schema.optionalKey(Schema.suspend(() => ErrorRecordSchema)),
  failure: Schema.optionalKey(JsonSchema),
})

const decodeStored = Schema.decodeUnknownSync(Schema.fromJsonString(ErrorRecordSchema))

/** Reads the `error` column of a task or an attempt. */
export const storedError = (text: string | null): ErrorRecord | null => (text === null ? null : decodeStored(text))
