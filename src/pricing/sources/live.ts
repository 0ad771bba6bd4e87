/** What the live sources share: a table that is downloaded once, kept for a while, and renewed when it is old. */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Semaphore from "effect/Semaphore"
import { PricingUnavailableError } from "../errors.ts"
import type { CountedTable } from "../lookup.ts"
import { plausible } from "../plausible.ts"
import { findIn, type Prices } from "../source.ts"
import { type Copy, copyPath, defaultCacheFolder, readCopy, writeCopy } from "./disk-cache.ts"
import { DownloadError, download, isUrl } from "./download.ts"

/** How a live source is reached and kept. */
export interface LiveOptions {
  /** A URL or a file, in place of the source's own. By default `SNAP_<SOURCE>_URL`, if that is set. */
  readonly url?: string | undefined
  /** The time allowed for a download, with its pages and retries. 15 seconds by default. */
  readonly timeout?: Duration.Input | undefined
  /** How often to ask again after a lost connection or HTTP 408, 429 or 5xx. Twice by default. */
  readonly retries?: number | undefined
  /** How long a download is used before it is renewed. A day by default. */
  readonly maxAge?: Duration.Input | undefined
  /** Where downloads are kept, or false to keep them only in memory. */
  readonly cacheFolder?: string | false | undefined
}

/** Fetches one JSON document. */
export type Get = (
  location: string,
  headers?: Readonly<Record<string, string>>,
) => Effect.Effect<unknown, DownloadError>

/** One document of a live source. */
export interface Feed {
  readonly source: string
  readonly url: string
  /** For a document that takes more than a plain GET. */
  readonly fetch?: (get: Get) => Effect.Effect<unknown, DownloadError>
  /** Leaves out the rows that it cannot read. */
  readonly parse: (document: unknown) => CountedTable
}

/** A feed's table. */
export interface LiveTable {
  readonly current: Effect.Effect<CountedTable, PricingUnavailableError>
  readonly update: Effect.Effect<CountedTable, PricingUnavailableError>
}

/** After this many failures in a row a source rests, so that an outage does not cost every call a time-out. */
const failuresBeforeRest = 3
const restMillis = 60_000

/** Where a source is read from. */
export const locationOf = (source: string, options: LiveOptions, usual: string): string =>
  options.url ?? (process.env[`SNAP_${source.toUpperCase()}_URL`] || usual)

const withDoubt = (table: CountedTable, doubt: string): CountedTable => ({
  ...table,
  row: (provider, id) => {
    const card = table.row(provider, id)
    return card && { ...card, doubt }
  },
})

/** Keeps a feed's table. While the source is down, an old copy is used and its prices are marked as estimates. */
export const liveTable = (feed: Feed, options: LiveOptions): LiveTable => {
  const { retries = 2, timeout = "15 seconds", cacheFolder = defaultCacheFolder() } = options
  const maxAge = Duration.toMillis(options.maxAge ?? "1 day")
  const path = cacheFolder !== false && isUrl(feed.url) ? copyPath(cacheFolder, feed.source, feed.url) : undefined
  const oneAtATime = Semaphore.makeUnsafe(1)
  let held: { readonly table: CountedTable; readonly fetchedAt: number } | undefined
  let outage = { failures: 0, until: 0, message: "" }

  const hold = ({ document, fetchedAt }: Copy): CountedTable | undefined => {
    const parsed = feed.parse(document)
    if (parsed.size === 0) return undefined
    const table: CountedTable = { ...parsed, row: (provider, id) => plausible(parsed.row(provider, id)) }
    held = { table, fetchedAt }
    return table
  }
  const freshTable = (now: number) =>
    held && now >= held.fetchedAt && now - held.fetchedAt < maxAge ? held.table : undefined

  const get: Get = (location, headers = {}) =>
    download(location, { retries, headers, maxWaitMillis: Duration.toMillis(timeout) })
  const update = Effect.gen(function* () {
    const document = yield* Effect.timeoutOrElse(feed.fetch?.(get) ?? get(feed.url), {
      duration: timeout,
      orElse: () => new DownloadError({ message: `it did not answer within ${Duration.toSeconds(timeout)} seconds` }),
    })
    const copy = { fetchedAt: yield* Clock.currentTimeMillis, document }
    const table = hold(copy)
    if (table === undefined) return yield* new DownloadError({ message: "it lists no prices in the expected form" })
    outage = { failures: 0, until: 0, message: "" }
    if (path !== undefined) yield* writeCopy(path, copy)
    return table
  }).pipe(
    Effect.mapError(({ message }) => {
      const shown = feed.url.replace(/\/\/[^/]*@/, "//").replace(/\?.*/, "")
      return new PricingUnavailableError(`Could not load ${feed.source} prices from ${shown}: ${message}.`)
    }),
  )

  const renew = Effect.gen(function* () {
    const copy = held === undefined && path !== undefined ? yield* readCopy(path) : undefined
    if (copy !== undefined) hold(copy)
    const now = yield* Clock.currentTimeMillis
    const fresh = freshTable(now)
    if (fresh !== undefined) return fresh
    if (now >= outage.until) {
      const result = yield* Effect.result(update)
      if (result._tag === "Success") return result.success
      const failures = outage.failures + 1
      const rests = held !== undefined || failures >= failuresBeforeRest
      outage = {
        failures,
        until: rests ? (yield* Clock.currentTimeMillis) + restMillis : 0,
        message: result.failure.message,
      }
    }
    if (held === undefined) return yield* Effect.fail(new PricingUnavailableError(outage.message))
    const day = new Date(held.fetchedAt).toISOString().slice(0, 10)
    return withDoubt(held.table, `${feed.source} could not be reached, so its prices of ${day} were used`)
  })

  return {
    current: Effect.flatMap(Clock.currentTimeMillis, (now) => {
      const fresh = freshTable(now)
      return fresh === undefined ? oneAtATime.withPermit(renew) : Effect.succeed(fresh)
    }),
    update: oneAtATime.withPermit(update),
  }
}

/** A source that is a single feed. */
export const feedPrices = (feed: Feed, options: LiveOptions): Prices => {
  const { current, update } = liveTable(feed, options)
  return {
    name: feed.source,
    find: (query) => Effect.flatMap(current, (table) => findIn(table, query, feed.source)),
    update: Effect.map(update, (table) => table.size),
  }
}
