/** How many recorded replies are priced right. Run alone: `bun bench/pricing-accuracy.ts [FILE]`. */
import { existsSync } from "node:fs"
import { resolve } from "node:path"
import { jsonLines } from "../src/input/lines.ts"
import { LlmcostError, priceResponse } from "../src/pricing.ts"

/** A recorded reply, with the counts and price that genai-prices' own tests expect. */
export interface Recording {
  readonly provider: string
  readonly format: string
  readonly model: string | null
  readonly body: unknown
  readonly tokens: Readonly<Record<string, number>>
  readonly price: { readonly total: number } | null
  readonly reported_cost: number | null
  readonly caveats: ReadonlyArray<string>
  readonly priced_at: string
}

/** Kept outside the project. */
export const recordingsPath = resolve(import.meta.dirname, "../../shared/data/pricing/real-usages.jsonl")

/** The recordings, or none if the file is absent. */
export const readRecordings = async (path = recordingsPath): Promise<Array<Recording>> => {
  if (!existsSync(path)) return []
  return Array.fromAsync(jsonLines(path), (line) => {
    if (line.error) throw line.error
    return line.value as Recording
  })
}

/** The recordings whose expected price can be trusted. */
export const trustedPrices = (rows: ReadonlyArray<Recording>): Array<Recording> =>
  rows.filter((row) => row.caveats.length === 0 && (row.reported_cost ?? row.price) !== null)

/** Sorts rows into those priced within 1%, those priced otherwise, and those refused. */
export const measureAccuracy = async (rows: ReadonlyArray<Recording>, { withProvider }: { withProvider: boolean }) => {
  const outcome = { rows: rows.length, right: 0, wrong: [] as Array<string>, refused: [] as Array<string> }
  for (const row of rows) {
    const expected = row.reported_cost ?? row.price?.total ?? Number.NaN
    try {
      const { cost } = await priceResponse(row.body, {
        at: row.priced_at,
        provider: withProvider ? row.provider : undefined,
      })
      if (Math.abs(cost - expected) <= expected * 0.01) outcome.right++
      else outcome.wrong.push(`${row.provider} ${row.model}: ${cost}, not ${expected}`)
    } catch (error) {
      if (!(error instanceof LlmcostError)) throw error
      outcome.refused.push(`${row.provider}: ${error.message}`)
    }
  }
  return outcome
}

if (import.meta.main) {
  const rows = trustedPrices(await readRecordings(process.argv[2]))
  if (rows.length === 0) throw new Error(`No recordings in ${process.argv[2] ?? recordingsPath}`)
  for (const withProvider of [false, true]) {
    const { right, wrong, refused } = await measureAccuracy(rows, { withProvider })
    const share = `${right} of ${rows.length} right (${((100 * right) / rows.length).toFixed(1)}%)`
    console.log(
      `${withProvider ? "Provider given" : "No hint"}: ${share}, ${wrong.length} wrong, ${refused.length} refused`,
    )
    for (const line of [...wrong, ...refused]) console.log(`  ${line}`)
  }
}
