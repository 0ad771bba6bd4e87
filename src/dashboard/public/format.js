/** Numbers and times as people read them. */

const dollars = new Intl.NumberFormat("en-US", { style: "currency", currency: "USD" })
const cents = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 3 })
const short = new Intl.NumberFormat("en-US", { notation: "compact", maximumFractionDigits: 1 })

/**
 * An unknown price is never shown as zero.
 * @param {number | null} usd
 */
export const money = (usd) => {
  if (usd === null) return "unknown"
  const small = cents.format(usd)
  return /^0\.\d{3}/.test(small) ? `$${small}` : dollars.format(usd)
}

/** @typedef {{ costUsd: number | null, costCaveat?: { text: string } | undefined }} Cost */

/**
 * A sum of the ledger. One that is not exact is marked, and one with nothing known in it is not shown as zero.
 * @param {Cost} cost
 */
export const sum = ({ costUsd, costCaveat }) =>
  costCaveat === undefined ? money(costUsd) : costUsd ? `${money(costUsd)} (inexact)` : money(null)

/** @param {Cost} cost */
export const hasCost = ({ costUsd, costCaveat }) => Boolean(costUsd || costCaveat)

/** @param {number} count */
export const number = (count) => count.toLocaleString("en-US")

/** @param {number} count */
export const compact = (count) => short.format(count)

/**
 * @param {number} count
 * @param {string} noun
 */
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`

/** @param {number | null} share */
export const percent = (share) => (share === null ? "–" : `${Math.round(share * 100)}%`)

/** @param {number} millis */
export const duration = (millis) => {
  if (millis < 1000) return `${Math.max(0, Math.round(millis))}ms`
  if (millis < 59_950) return `${Number((millis / 1000).toFixed(millis < 10_000 ? 2 : 1))}s`
  const seconds = Math.round(millis / 1000)
  const [minutes, hours] = [Math.floor(seconds / 60), Math.floor(seconds / 3600)]
  if (hours === 0) return `${minutes}m ${seconds % 60}s`
  return hours < 24 ? `${hours}h ${minutes % 60}m` : `${Math.floor(hours / 24)}d ${hours % 24}h`
}

/** @typedef {number | string} Time Epoch milliseconds, or ISO 8601. */

/**
 * From a start to an end, or to now.
 * @param {Time | null} from
 * @param {Time | null} to
 */
export const elapsed = (from, to) =>
  from === null ? "" : duration(new Date(to ?? Date.now()).getTime() - new Date(from).getTime())

/** @param {Time} time */
export const ago = (time) => {
  const millis = Date.now() - new Date(time).getTime()
  if (millis < 5000) return "just now"
  return `${duration(Math.floor(millis / 1000) * 1000).split(" ")[0]} ago`
}

/** @param {Time} time */
export const exactly = (time) => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" })

/** @param {ReadonlyArray<{ count: number }>} groups */
export const total = (groups) => groups.reduce((sum, { count }) => sum + count, 0)

/** @param {string} word */
export const capitalized = (word) => word.charAt(0).toUpperCase() + word.slice(1)
