/** Follows the batches of OpenAI, Anthropic and Gemini from the upload of their requests to their results. */
import { Buffer } from "node:buffer"
import { type Digest, type Fields, fields, isFields, list, text } from "../../pricing/digest.ts"
import { digestBatchFile, type RequestDigest } from "../../pricing/requests/request-digest.ts"
import { billedResult, digestOfResults, free, type Results } from "./batch-results.ts"
import type { ReadRequest } from "./request.ts"

/** The whole cost of a batch. */
export interface Settlement {
  readonly id: string
  readonly provider: string | undefined
  readonly model: string | undefined
  readonly digest: Digest
}

/** A batch, in one shape for all providers. */
interface Batch {
  readonly id: string
  readonly provider?: string | undefined
  readonly model?: string | undefined
  readonly hasEnded: boolean
  /** How many requests are billed, if the provider says. */
  readonly succeeded: number | undefined
  readonly resultsFile?: string | undefined
  readonly inlineResults?: ReadonlyArray<unknown> | undefined
  /** The counts of all its requests together. */
  readonly usage?: Fields | undefined
}

const countOf = (value: unknown): number | undefined =>
  value === undefined || value === null ? undefined : Number(value)

const withoutFolder = (name: unknown): string | undefined => text(name)?.replace(/^(files|models)\//, "")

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
    usage: isFields(reply.usage) && Number(reply.usage.total_tokens) > 0 ? reply.usage : undefined,
  }
}

/** What one attempt has seen of batches. */
export class Batches {
  private readonly files = new Map<string, RequestDigest>()
  /** Gemini takes a file in parts, all sent to one address. */
  private readonly uploads = new Map<string, Array<Uint8Array>>()
  /** Those that have ended and whose results have not been read. */
  private readonly unread = new Map<string, Batch>()

  /** The digest of the requests in an upload, if it is or completes a batch's file. */
  async digestOfUpload({ url, headers, members, bytes }: ReadRequest): Promise<RequestDigest | undefined> {
    if (members.file instanceof Blob)
      return members.purpose === "batch" ? digestBatchFile(await members.file.text()) : undefined
    const command = headers.get("x-goog-upload-command") ?? ""
    if (bytes === undefined || !/upload|finalize/.test(command)) return undefined
    const [offset, earlier] = [Number(headers.get("x-goog-upload-offset")), this.uploads.get(url) ?? []]
    this.uploads.delete(url)
    const follows = offset === earlier.reduce((size, part) => size + part.length, 0)
    const parts = [...earlier, bytes]
    if (!follows || !/^\s*\{/.test(new TextDecoder().decode(parts[0]?.subarray(0, 64)))) return undefined
    if (command.includes("finalize")) return digestBatchFile(Buffer.concat(parts).toString())
    this.uploads.set(url, parts)
    return undefined
  }

  noteUploaded(reply: unknown, requests: RequestDigest): void {
    const id = text(fields(reply).id) ?? withoutFolder(fields(fields(reply).file).name)
    if (id !== undefined) this.files.set(id, requests)
  }

  /** The digest of the file from which a request makes a batch. */
  fileOf({ members }: ReadRequest): RequestDigest | undefined {
    const batch = fields(members.batch)
    const config = fields(batch.inputConfig ?? batch.input_config)
    return this.files.get(withoutFolder(members.input_file_id ?? config.fileName ?? config.file_name) ?? "")
  }

  /** Takes note of a batch's state, which may settle it. */
  noteState(batch: Batch): Settlement | undefined {
    const { id, provider, model, hasEnded, succeeded, resultsFile, inlineResults } = batch
    if (!hasEnded) return undefined
    if (inlineResults !== undefined)
      return { id, provider, model, digest: digestOfResults(inlineResults.flatMap(billedResult)) }
    if (succeeded === 0 && resultsFile === undefined) return { id, provider, model, digest: free }
    this.unread.set(id, batch)
    return undefined
  }

  /** The batch whose results are at an address. Only Anthropic's addresses name the batch. */
  withResultsAt(url: string): Batch | undefined {
    const id = /\/batches\/([^/]+)\/results/.exec(url)?.[1]
    if (id !== undefined) return this.unread.get(id) ?? { id, hasEnded: true, succeeded: undefined }
    const file = /\/files\/([^/]+?)(?:\/content|(?::|%3A)download)/i.exec(url)?.[1]
    return file === undefined ? undefined : [...this.unread.values()].find((batch) => batch.resultsFile === file)
  }

  /** Settles a batch from results that were read to their end, unless some are missing. */
  noteResults(
    { id, provider, model, succeeded = 0 }: Batch,
    { billed, lines, isSound }: Results,
  ): Settlement | undefined {
    if (!isSound || lines < Math.max(1, succeeded)) return undefined
    this.unread.delete(id)
    return { id, provider, model, digest: digestOfResults(billed) }
  }

  /** Settles from its totals each batch whose results were not read. Totals hide long prompts and tools' fees. */
  settleUnread(): Array<Settlement> {
    const batches = [...this.unread.values()]
    this.unread.clear()
    return batches.flatMap(({ id, provider, model, usage, succeeded: requests }) =>
      model && usage && requests
        ? [{ id, provider, model, digest: { model, usage, requests, service_tier: "batch" } }]
        : [],
    )
  }
}
