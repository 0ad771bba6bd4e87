/** Finding a model's row in a table: the exact id under the known provider first, then one step looser at a time. */
import { type LookupError, ModelNotFoundError, ProviderInferenceError } from "./errors.ts"
import { claudeVersion, parseBedrockId, spellingsOf, undated, withoutResourcePath } from "./model-ids.ts"
import { followsVendor, providerId, storefrontOf, vendorsOf } from "./providers.ts"
import { type RateCard, scaleCard } from "./rates.ts"

/** A model to look up. */
export interface ModelQuery {
  readonly model: string
  readonly provider?: string | undefined
  /** Which of a cloud's catalogues served the call, such as "azure-ai". */
  readonly storefront?: string | undefined
}

/** In place of a provider, for rows under a table's own keys, prefix and all. */
export const exactKeys = "="

/** Rows by provider and lower-case model id. */
export interface PriceTable {
  readonly row: (provider: string, id: string) => RateCard | undefined
  /** The providers to try for a model that has no vendor. */
  readonly providers: ReadonlyArray<string>
}

/** A table that knows how many models it lists. */
export interface CountedTable extends PriceTable {
  readonly size: number
}

/** One place to look. */
export interface Route {
  readonly provider: string
  readonly id: string
  /** The row would be another provider's than the one that served the call. */
  readonly borrowed?: boolean
  readonly factor?: number
}

/** Clouds that sell their partners' models at the partners' prices. */
const listPriceClouds = ["azure", "vertex", "google", "aws"]

/** Bedrock's regional profiles cost a tenth more than its global one, from Claude 4.5 on. */
const regionalPremium = 1.1

const splitPrefix = (id: string): [prefix: string | undefined, rest: string] => {
  const slash = id.indexOf("/")
  return slash < 1 ? [undefined, id] : [providerId(id.slice(0, slash)), withoutResourcePath(id.slice(slash + 1))]
}

const vendorRoutes = (id: string, provider: string | undefined): Array<Route> => {
  const bedrock = parseBedrockId(id)
  const model = bedrock?.model ?? id
  if (provider !== undefined && !followsVendor(provider, model)) return []
  const factor = bedrock?.regional && (claudeVersion(model) ?? 0) >= 4.5 ? regionalPremium : 1
  const atListPrice = provider === undefined || provider === "openai" || listPriceClouds.includes(provider)
  return vendorsOf(model).map((vendor, index) => ({
    provider: vendor,
    id: model,
    factor,
    borrowed: !atListPrice || (index > 0 && !model.startsWith("gemini")),
  }))
}

const routesFor = (id: string, provider: string | undefined, depth = 0): Array<Route> => {
  const [prefix, rest] = depth < 3 ? splitPrefix(id) : [undefined, id]
  if (provider === undefined) {
    if (parseBedrockId(id)) return routesFor(id, "aws")
    if (id.startsWith("accounts/fireworks/")) return routesFor(id, "fireworks")
    if (id.startsWith("@cf/")) return routesFor(id, "cloudflare")
    if (prefix === undefined) return vendorRoutes(id, undefined)
    return [...routesFor(rest, prefix, depth + 1), { provider: "openrouter", id, borrowed: !id.endsWith(":free") }]
  }
  // OpenAI does not serve its open-weight models, whatever a table or an id's prefix suggests.
  const exact = provider === "openai" && id.startsWith("gpt-oss") ? [] : [{ provider, id }]
  if (prefix === undefined) return [...exact, ...vendorRoutes(id, provider)]
  const underPrefix = prefix !== provider && followsVendor(provider, rest) ? routesFor(rest, prefix, depth + 1) : []
  const borrowed = provider !== "openai"
  return [...exact, ...underPrefix.map((route) => ({ ...route, borrowed })), ...routesFor(rest, provider, depth + 1)]
}

const idOf = (query: ModelQuery): string => withoutResourcePath(query.model.trim().toLowerCase())

/** Where to look for a model, in order. */
export const routesOf = (query: ModelQuery): Array<Route> => {
  const id = idOf(query)
  const provider = providerId(query.provider)
  const [prefix, rest] = splitPrefix(id)
  const namesHost = prefix !== undefined && (provider ?? prefix) === prefix
  const storefront =
    (namesHost ? storefrontOf(id.split("/")[0]) : undefined) ?? query.storefront ?? storefrontOf(query.provider)
  return [
    ...(namesHost ? [{ provider: exactKeys, id }] : []),
    ...(storefront === undefined ? [] : [{ provider: storefront, id: namesHost ? rest : id }]),
    ...routesFor(id, provider),
  ]
}

/** The row at the end of a route, if the table has one. */
export const followRoute = (table: PriceTable, route: Route): RateCard | undefined => {
  for (const id of route.provider === exactKeys ? [route.id] : spellingsOf(route.id)) {
    const row = table.row(route.provider, id)
    if (row === undefined) continue
    const card = route.factor === undefined || route.factor === 1 ? row : scaleCard(row, route.factor)
    const doubt = `these are ${card.provider}'s rates, and the host that served the call may charge others`
    return route.borrowed ? { ...card, doubt: card.doubt ?? doubt } : card
  }
  return undefined
}

/** The error for a model that the named sources do not list. */
export const notListed = ({ model, provider }: ModelQuery, sources: string): ModelNotFoundError =>
  new ModelNotFoundError(`No price for "${model}"${provider ? ` at ${provider}` : ""} in ${sources}.`)

/** A model's rates in a table, or the error that says why there are none. */
export const lookUp = (table: PriceTable, query: ModelQuery, source: string): RateCard | LookupError => {
  for (const route of routesOf(query)) {
    const card = followRoute(table, route)
    if (card !== undefined) return card
  }
  const id = idOf(query)
  const provider = providerId(query.provider)
  if ((provider !== undefined && provider !== "openai") || vendorsOf(id).length > 0) return notListed(query, source)
  const hosted = table.providers.flatMap((host) => followRoute(table, { provider: host, id, borrowed: true }) ?? [])
  const hosts = [...new Set(hosted.map((card) => card.provider))]
  if (hosts.length <= 1) return hosted[0] ?? notListed(query, source)
  return new ProviderInferenceError(
    `"${query.model}" has a price at each of several hosts (${hosts.join(", ")}), so the provider must be given.`,
  )
}

/** A row, with the provider and id under which it is found. */
export type Listing = readonly [provider: string, id: string, card: RateCard]

/** A table of listings, in which the first for a provider and id wins. */
export const tableOf = (listings: ReadonlyArray<Listing>): CountedTable => {
  const rows = new Map<string, RateCard>()
  const add = (key: string, card: RateCard) => rows.has(key) || rows.set(key, card)
  for (const [provider, id, card] of listings) add(`${provider} ${id.toLowerCase()}`, card)
  // An undated Claude name is an alias of its latest snapshot. Other vendors' snapshots can differ in price.
  const claudeRows = [...rows].filter(([key]) => key.includes(" claude-")).sort(([a], [b]) => b.localeCompare(a))
  for (const [key, card] of claudeRows) add(undated(key.replace("@", "-")), card)
  return {
    row: (provider, id) => rows.get(`${provider} ${id}`),
    providers: [...new Set(listings.map(([provider]) => provider))].filter((provider) => provider !== exactKeys),
    size: new Set(listings.map(([, , card]) => card.model)).size,
  }
}
