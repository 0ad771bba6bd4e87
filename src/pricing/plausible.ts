/** Tables hold rates in the wrong unit: by the minute, the page or the million, under a key that says by the token. */
import { collectRates, type Item, inputItems, isFee, items, type RateCard, type RateRule } from "./rates.ts"

/** In USD for a million tokens, or for one search or request. The dearest real rates are o1-pro's 150 and 600. */
const limits = { input: 400, output: 1500, fee: 10, least: 0.0001 }

const promptItems = new Set<Item>(inputItems)

const isImplausible = (item: Item, rate = 0): boolean => {
  if (isFee(item)) return rate > limits.fee
  if ((item === "input" || item === "output") && rate > 0 && rate < limits.least) return true
  return rate > (promptItems.has(item) ? limits.input : limits.output)
}

const faultsOf = ({ rates }: RateRule): Array<Item> => items.filter((item) => isImplausible(item, rates[item]))

/** Some sources look a row up for every call. */
const sound = new WeakSet<RateCard>()

/** The card without its implausible rates, as an estimate. Undefined if its plain input or output rate is one. */
export const plausible = (card: RateCard | undefined): RateCard | undefined => {
  if (card === undefined || sound.has(card)) return card
  const faults = new Set(card.rules.flatMap(faultsOf))
  if (faults.size === 0) {
    sound.add(card)
    return card
  }
  const base = card.rules.find((rule) => rule.rates.input !== undefined)
  if (base && faultsOf(base).some((item) => item === "input" || item === "output")) return undefined
  const rules = card.rules.map((rule) => ({
    ...rule,
    rates: collectRates((item) => (isImplausible(item, rule.rates[item]) ? undefined : rule.rates[item])),
  }))
  return {
    ...card,
    rules,
    doubt: `${card.source} lists an implausible rate (${[...faults].join(", ")}), which was not used`,
  }
}
