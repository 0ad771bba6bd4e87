/** Follows a batch from the upload of its requests to its results, which may each be in another task. */
import { Buffer } from "node:buffer"
import { type Digest, fields, text } from "../../pricing/digest.ts"
import { digestBatchFile, type RequestDigest } from "../../pricing/requests/request-digest.ts"
import { billedResult, digestOfResults, free, type Results } from "./batch-results.ts"
import { type Batch, withoutFolder } from "./batch-state.ts"
import type { Reports } from "./reports.ts"
import type { ReadRequest } from "./request.ts"

/** The whole cost of a batch. */
export interface Settlement {
  readonly id: string
  readonly provider: string | undefined
  readonly model: string | undefined
  readonly digest: Digest
}

/** What the engine keeps about a provider's file. */
interface FileFacts {
  readonly requests?: RequestDigest
  readonly resultsOf?: Batch
}

/** Servers of one's own may count their files from 1. */
const keyOf = (url: string, file: string): string => `${URL.parse(url)?.host} ${file}`

export class Batches {
  private readonly reports: Reports
  /** Gemini takes a file in parts, all sent to one address. */
  private readonly uploads = new Map<string, Array<Uint8Array>>()
  /** Those that this attempt has seen end, and whose results it has not read. */
  private readonly unread = new Map<string, Batch>()

  constructor(reports: Reports) {
    this.reports = reports
  }

  private remember(url: string, file: string | undefined, facts: FileFacts): void {
    if (file) this.reports.tell({ type: "remember", file: keyOf(url, file), facts: JSON.stringify(facts) })
  }

  private async recall(url: string, file: string | undefined): Promise<FileFacts> {
    const [facts = "{}"] = file ? await this.reports.ask({ type: "recall", file: keyOf(url, file) }) : []
    return JSON.parse(facts)
  }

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

  noteUploaded(url: string, reply: unknown, requests: RequestDigest): void {
    this.remember(url, text(fields(reply).id) ?? withoutFolder(fields(fields(reply).file).name), { requests })
  }

  /** The digest of the file from which a request makes a batch. */
  async fileOf({ url, members }: ReadRequest): Promise<RequestDigest | undefined> {
    const batch = fields(members.batch)
    const config = fields(batch.inputConfig ?? batch.input_config)
    return (await this.recall(url, withoutFolder(members.input_file_id ?? config.fileName ?? config.file_name)))
      .requests
  }

  /** Takes note of a batch's state, which may settle it. */
  noteState(url: string, batch: Batch): Settlement | undefined {
    const { id, provider, model, hasEnded, succeeded, resultsFile, inlineResults } = batch
    if (!hasEnded) return undefined
    if (inlineResults !== undefined)
      return { id, provider, model, digest: digestOfResults(inlineResults.flatMap(billedResult)) }
    if (succeeded === 0 && resultsFile === undefined) return { id, provider, model, digest: free }
    this.unread.set(id, batch)
    this.remember(url, resultsFile, { resultsOf: batch })
    return undefined
  }

  /** The batch whose results are at an address. Only Anthropic's addresses name the batch. */
  async withResultsAt(url: string): Promise<Batch | undefined> {
    const id = /\/batches\/([^/]+)\/results/.exec(url)?.[1]
    if (id !== undefined) return this.unread.get(id) ?? { id, hasEnded: true, succeeded: undefined }
    return (await this.recall(url, /\/files\/([^/]+?)(?:\/content|(?::|%3A)download)/i.exec(url)?.[1])).resultsOf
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

  /** Settles from its totals each batch whose results were not read. */
  settleUnread(): Array<Settlement> {
    const batches = [...this.unread.values()]
    this.unread.clear()
    return batches.flatMap(({ id, provider, model, totals }) =>
      totals ? [{ id, provider, model, digest: totals }] : [],
    )
  }
}
