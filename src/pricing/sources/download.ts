/** Fetching one JSON document from a price source. */
import * as Clock from "effect/Clock"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as FetchHttpClient from "effect/http/FetchHttpClient"
import * as HttpClient from "effect/http/HttpClient"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import * as Stream from "effect/Stream"
import { formatBytes } from "../../input/bytes.ts"
import { readJson } from "../../input/json.ts"
import { messageOf } from "../errors.ts"

/** A source gave no usable document. The message is a cause, to follow the source's name. */
export class DownloadError extends Data.TaggedError("DownloadError")<{
  readonly message: string
  /** Asking again may help. */
  readonly transient?: boolean
  /** How long the source asked to be left alone. */
  readonly waitMillis?: number
}> {}

/** Some thirty times the largest table. */
const maxBytes = 64 * 1024 * 1024

/** The client that the program provides, else the global `fetch` as it is at the time of the call. */
const httpClient = Effect.flatMap(Effect.serviceOption(HttpClient.HttpClient), (provided) =>
  Option.isSome(provided)
    ? Effect.succeed(provided.value)
    : Effect.provide(HttpClient.HttpClient, FetchHttpClient.layer),
)

/** `Retry-After` is a number of seconds, or a date. */
const waitIn = (header: string | undefined, now: number): number =>
  Math.max(0, /^\s*[\d.]+\s*$/.test(header ?? "") ? Number(header) * 1000 : Date.parse(header ?? "") - now) || 0

const fetchBytes = Effect.fnUntraced(
  function* (url: string, headers: Readonly<Record<string, string>>) {
    const client = yield* httpClient
    const response = yield* client.get(url, { headers, acceptJson: true })
    const { status } = response
    if (status < 200 || status > 299) {
      const waitMillis = waitIn(response.headers["retry-after"], yield* Clock.currentTimeMillis)
      return yield* new DownloadError({
        message: `it answered HTTP ${status}${waitMillis > 0 ? `, and asked for a wait of ${Math.ceil(waitMillis / 1000)} s` : ""}`,
        waitMillis,
        transient: status >= 500 || status === 429 || status === 408,
      })
    }
    const chunks: Array<Uint8Array> = []
    let size = 0
    yield* Stream.runForEach(response.stream, (chunk) => {
      chunks.push(chunk)
      size += chunk.length
      return size > maxBytes
        ? new DownloadError({ message: `its reply is over ${formatBytes(maxBytes)}` })
        : Effect.void
    })
    return Buffer.concat(chunks)
  },
  Effect.catchTag("HttpClientError", ({ reason }) =>
    reason._tag === "EmptyBodyError"
      ? new DownloadError({ message: "its reply is empty" })
      : new DownloadError({ message: `the connection failed (${messageOf(reason.cause ?? reason)})`, transient: true }),
  ),
  Effect.provideService(HttpClient.TracerPropagationEnabled, false),
  (fetching) => Effect.provideService(fetching, FetchHttpClient.Fetch, globalThis.fetch),
)

const backoff = Schedule.jittered(Schedule.exponential(100)).pipe(
  Schedule.setInputType<DownloadError>(),
  Schedule.addDelay(({ input }) => Effect.succeed(input.waitMillis ?? 0)),
)

/** Whether a location is to be fetched, as opposed to read from disk. */
export const isUrl = (location: string): boolean => /^https?:\/\//i.test(location)

/**
 * The JSON at a URL or in a file. A failure that may pass is tried again, up to `retries` times,
 * unless the source asks for a wait of `maxWaitMillis` or more.
 */
export const download = (
  location: string,
  options: {
    readonly retries: number
    readonly headers: Readonly<Record<string, string>>
    readonly maxWaitMillis: number
  },
): Effect.Effect<unknown, DownloadError> => {
  const content: Effect.Effect<string | Uint8Array, DownloadError> = isUrl(location)
    ? Effect.retry(fetchBytes(location, options.headers), {
        while: (error) => error.transient === true && (error.waitMillis ?? 0) < options.maxWaitMillis,
        times: options.retries,
        schedule: backoff,
      })
    : Effect.succeed(location)
  return content.pipe(
    Effect.flatMap((input) => readJson(input, { maxBytes, name: isUrl(location) ? "its reply" : "its file" })),
    Effect.catchTag("InputError", ({ message }) => new DownloadError({ message })),
  )
}
