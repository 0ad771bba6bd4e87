/** Reads the state of a batch, as OpenAI, Anthropic and Gemini describe it. */
import { type Digest, type Fields, fields, isFields, list, text } from "../../pricing/digest.ts"

/** A batch, in one shape for all providers. */
export interface Batch {
  readonly id: string
  readonly provider?: string | undefined
  readonly model?: string | undefined
  readonly hasEnded: boolean
  /** How many requests are billed, if the provider says. */
  readonly succeeded: number | undefined
  readonly resultsFile?: string | undefined
  readonly inlineResults?: ReadonlyArray<unknown> | undefined
  /** All its requests as one reply. This hides long prompts and the fees of tools, so results are better. */
  readonly totals?: Digest | undefined
}

const countOf = (value: unknown): number | undefined =>
  value === undefined || value === null ? undefined : Number(value)

/** Gemini names a file `files/ID` in one place and `ID` in another. */
export const withoutFolder = (name: unknown): string | undefined => text(name)?.replace(/^(files|models)\//, "")

const geminiBatch = (id: string, operation: Fields): Batch => {
  const batch = fields(operation.metadata)
  const output = fields(batch.output ?? operation.response)
  const inline = fields(output.inlinedResponses ?? output.inlinedEmbedContentResponses).inlinedResponses
  return {
    id,
    model: withoutFolder(batch.model),
    hasEnded: operation.done === true || /_(SUCCEEDED|FAILED|CANCELLED|EXPIRED)$/.test(String(batch.state)),
    // Google leaves out a count of 0.
    succeeded: countOf(
      fields(batch.batchStats).successfulRequestCount ??
        (/_(FAILED|CANCELLED|EXPIRED)$/.test(`${batch.state}`) ? 0 : null),
    ),
    resultsFile: withoutFolder(output.responsesFile),
    inlineResults: inline === undefined ? undefined : list(inline),
  }
}

/** They do not tell the tokens of images from those of text, which have other rates. */
const totalsOf = ({ model: named, usage, endpoint, request_counts: counts }: Fields): Digest | undefined => {
  const [model, requests] = [text(named), countOf(fields(counts).completed)]
  return model && requests && isFields(usage) && Number(usage.total_tokens) > 0 && !/images|videos/.test(`${endpoint}`)
    ? { model, usage, requests, service_tier: "batch" }
    : undefined
}

/** The batch that a reply describes, if it does. */
export const batchOf = (json: unknown): Batch | undefined => {
  const reply = fields(json)
  const [id, name, counts] = [text(reply.id), text(reply.name), fields(reply.request_counts)]
  if (name?.startsWith("batches/")) return geminiBatch(name, reply)
  if (id === undefined) return undefined
  if (reply.processing_status !== undefined)
    return { id, hasEnded: reply.processing_status === "ended", succeeded: countOf(counts.succeeded) }
  if (reply.object !== "batch" && reply.input_file_id === undefined) return undefined
  return {
    id,
    model: text(reply.model),
    hasEnded: ["completed", "failed", "expired", "cancelled"].includes(String(reply.status)),
    succeeded: countOf(counts.completed ?? (reply.status === "failed" ? 0 : null)),
    resultsFile: text(reply.output_file_id),
    totals: totalsOf(reply),
  }
}
