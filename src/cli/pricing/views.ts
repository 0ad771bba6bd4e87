/** Prices and totals as the terminal shows them. */
import * as Effect from "effect/Effect"
import { formatUsd } from "../../input/money.ts"
import type { Charge } from "../../pricing/charges.ts"
import type { PricingError } from "../../pricing/errors.ts"
import type { Price } from "../../pricing/price.ts"
import { isFee } from "../../pricing/rates.ts"
import type { Tally } from "../../pricing/tally.ts"
import { counted } from "../../values/counted.ts"
import { note, oneLine, paint, table } from "../output.ts"

/** "1,234,567". */
export const formatCount = (count: number): string => String(count).replace(/\B(?=(\d{3})+$)/g, ",")

/** A rate, with every digit that the source gives. */
export const formatRate = (rate: number): string => `$${rate.toFixed(8).replace(/0{1,6}$/, "")}`

/** "cacheWrite1h" as "cache write 1h". */
export const itemLabel = (item: Charge["item"]): string =>
  item.replace(/[A-Z]|\d+/g, (start) => ` ${start.toLowerCase()}`)

const remedies: Partial<Record<PricingError["_tag"], string>> = {
  ModelNotFoundError: "Try --prices offline,litellm, or give your own rates with --prices rates.json,offline.",
  ModelInferenceError: "Use --model.",
  ProviderInferenceError: "Use --provider.",
}

/** An error's message, with the flag that would put it right. */
export const withRemedy = (error: PricingError): string => [error.message, remedies[error._tag] ?? []].flat().join(" ")

/** One price, with its breakdown. */
export const priceView = (price: Price): string => {
  const row = price.pricedAs === undefined || price.pricedAs === price.model ? "" : ` of ${price.pricedAs}`
  const basis = price.source === "reported" ? "as reported in the reply" : `${price.source} rates${row}`
  const about = [price.model, price.provider, basis].filter((part) => part !== undefined).join(", ")
  const headline = `${paint("bold", formatUsd(price.cost))}${price.estimate ? " (estimate)" : ""}  ${oneLine(about)}`
  const rows = price.breakdown
    .filter(({ item }) => item !== "reported")
    .map(({ item, unit, model, count, rate, cost }) => [
      (unit ?? itemLabel(item)) + (model === price.model ? "" : ` (${oneLine(model ?? "")})`),
      formatCount(count),
      `${formatRate(rate)}${isFee(item) ? " each" : "/M"}`,
      formatUsd(cost),
    ])
  const { inputTokens, outputTokens } = price.usage
  const details =
    rows.length > 0
      ? table(["ITEM", "COUNT", "RATE", "COST"], rows, { alignRight: [1, 2, 3] })
      : `${counted(inputTokens, "token")} in, ${formatCount(outputTokens)} out`
  return [headline, "", details, ...price.notes.map((text) => `Note: ${oneLine(text)}.`)].join("\n")
}

const costCell = ({ cost, unpriced, estimated }: Tally): string =>
  cost === null ? "unpriced" : `${estimated > 0 ? "~" : ""}${formatUsd(cost)}${unpriced > 0 ? "+" : ""}`

/** Tallies under a heading, and their total. */
export const tallyView = (
  heading: string,
  rows: ReadonlyArray<Tally & { readonly key: string }>,
  total: Tally,
): string => {
  const cells = (label: string, tally: Tally): Array<string> => {
    const { inputTokens, cacheReadTokens, cacheWriteTokens, outputTokens } = tally.usage
    const counts = [
      tally.replies,
      inputTokens - cacheReadTokens - cacheWriteTokens,
      cacheReadTokens,
      cacheWriteTokens,
      outputTokens,
    ]
    return [label, ...counts.map(formatCount), costCell(tally)]
  }
  const legend = [
    total.estimated > 0 ? `~ includes ${counted(total.estimated, "estimate")}` : [],
    total.unpriced > 0 && total.cost !== null
      ? `+ leaves out ${formatCount(total.unpriced)} unpriced ${total.unpriced === 1 ? "reply" : "replies"}`
      : [],
  ].flat()
  const body = [
    ...rows.map((row) => cells(oneLine(row.key, 70), row)),
    cells("total", total).map((cell) => paint("bold", cell)),
  ]
  const header = [heading.toUpperCase(), "REPLIES", "FRESH INPUT", "CACHE READ", "CACHE WRITE", "OUTPUT", "COST"]
  return [table(header, body, { alignRight: [1, 2, 3, 4, 5, 6] }), ...legend].join("\n")
}

/** Counts problems by kind, to report each kind once. */
export class Problems {
  static readonly #maxKinds = 1000
  readonly #kinds = new Map<string, { message: string; count: number; first: string | undefined }>()

  /** `where` says where the first of its kind was met. */
  add(message: string, where?: string): void {
    const kind = this.#kinds.get(message) ?? { message, count: 0, first: where }
    kind.count++
    if (this.#kinds.size < Problems.#maxKinds) this.#kinds.set(message, kind)
  }

  /** The kinds, the commonest first. */
  get kinds(): ReadonlyArray<{ readonly message: string; readonly count: number; readonly first: string | undefined }> {
    return [...this.#kinds.values()].sort((a, b) => b.count - a.count)
  }

  /** Writes the commonest kinds to standard error. */
  report(label: string): Effect.Effect<void> {
    const { kinds } = this
    const lines = kinds.slice(0, 5).map(({ message, count, first }) => {
      const extent = [
        count > 1 ? `${formatCount(count)} times` : [],
        first === undefined ? [] : `${count > 1 ? "first at " : ""}${first}`,
      ].flat()
      return oneLine(`${label}${extent.length > 0 ? ` (${extent.join(", ")})` : ""}: ${message}`)
    })
    return Effect.forEach(
      kinds.length > 5 ? [...lines, `And ${kinds.length - 5} more; --json lists them.`] : lines,
      note,
      { discard: true },
    )
  }
}
