/** A chat stream has no token counts unless they are asked for. snap asks, and the caller sees no trace of it. */
import { Buffer } from "node:buffer"
import { fields, isFields, list, parsedJson } from "../../pricing/digest.ts"
import type { ReadRequest } from "./request.ts"

/** These send the counts unasked, and their callers may rely on that. */
const countUnasked = ["openrouter", "mistral", "perplexity", "groq"]

/** Whether the headers vouch for the body's exact bytes. */
const isSealed = (headers: Headers): boolean =>
  /^(AWS4-|Signature )/i.test(headers.get("authorization") ?? "") ||
  ["content-encoding", "content-md5", "content-digest", "digest", "signature", "x-amz-content-sha256"].some((name) =>
    headers.has(name),
  )

/** The text is edited, since parsing and writing it again would round a 64-bit seed. */
const withOption = ({ bytes, members }: ReadRequest): Uint8Array<ArrayBuffer> | undefined => {
  const json = new TextDecoder().decode(bytes)
  const option = `"stream_options":${JSON.stringify({ ...fields(members.stream_options), include_usage: true })}`
  const [before, after, ...more] =
    members.stream_options === undefined
      ? [`${json.slice(0, json.lastIndexOf("}"))},`, "}"]
      : json.split(/"stream_options"\s*:\s*(?:null|\{[^{}]*\})/)
  return after === undefined || more.length > 0 ? undefined : new TextEncoder().encode(before + option + after)
}

/** Whether the option is accepted, by host and model, since a proxy passes each model to another server. */
const accepts = new Map<string, boolean>()

const mayRefuseOption = async (response: Response): Promise<boolean> =>
  [400, 422].includes(response.status) ||
  /stream_options|include_usage/.test(
    await response
      .clone()
      .text()
      .catch(() => ""),
  )

/** Sends a request. `asked` says that the reply answers one to which the option was added. */
export const sendAskingForUsage = async (
  request: ReadRequest,
  provider: string | undefined,
  signal: AbortSignal,
): Promise<{ readonly response: Response; readonly asked: boolean }> => {
  const { url, members, headers, bytes, send } = request
  const server = `${URL.parse(url)?.host} ${members.model}`
  const lacksCounts =
    /\/completions\/?([?#]|$)/.test(url) &&
    members.stream === true &&
    fields(members.stream_options).include_usage !== true &&
    !countUnasked.includes(provider ?? "")
  const mayChange = !request.isSealed && !isSealed(headers)
  const body = lacksCounts && mayChange && accepts.get(server) !== false ? withOption(request) : undefined
  if (body === undefined) return { response: await send(signal), asked: false }

  const response = await send(signal, body)
  if (response.ok) accepts.set(server, true)
  if (accepts.get(server) || !(await mayRefuseOption(response))) return { response, asked: true }
  response.body?.cancel().catch(() => {})
  const second = await send(signal, Uint8Array.from(bytes ?? []))
  if (second.ok) accepts.set(server, false)
  return { response: second, asked: false }
}

/** Most servers send the counts with no choices, and some with one that is empty. */
const holdsOnlyCounts = (chunk: unknown): boolean =>
  isFields(fields(chunk).usage) &&
  list(fields(chunk).choices).every((choice) => {
    const { delta, text, finish_reason: reason } = fields(choice)
    return !text && !reason && Object.values(fields(delta)).every((value) => value === null)
  })

/** Takes out of a stream what asking put in: a last chunk with the counts, and `"usage": null` in the others. */
export class UsageHider {
  /** In Latin-1, which keeps every byte as it is. */
  private unfinishedLine = ""
  private droppedEvent = false

  push(bytes: Uint8Array): Uint8Array {
    const lines = (this.unfinishedLine + Buffer.from(bytes).toString("latin1")).split(/(?<=\n)/)
    this.unfinishedLine = lines.at(-1)?.endsWith("\n") ? "" : (lines.pop() ?? "")
    return Uint8Array.from(Buffer.from(lines.map((line) => this.shown(line)).join(""), "latin1"))
  }

  finish(): Uint8Array {
    return Uint8Array.from(Buffer.from(this.shown(this.unfinishedLine), "latin1"))
  }

  private shown(line: string): string {
    const endsDroppedEvent = this.droppedEvent && line.trim() === ""
    this.droppedEvent = false
    if (endsDroppedEvent) return ""
    if (!line.startsWith("data:")) return line
    this.droppedEvent = /"usage":\s*\{/.test(line) && holdsOnlyCounts(parsedJson(line.slice("data:".length)))
    return this.droppedEvent ? "" : line.replace(/,\s*"usage":\s*null|(?<=\{)\s*"usage":\s*null\s*,/, "")
  }
}
