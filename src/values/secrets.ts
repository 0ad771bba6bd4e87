/** Finding the secrets in an encoded value, and keeping them out of other text. */
import { type Json, mask } from "./codec.ts"

const isSecret = (json: Json): boolean =>
  typeof json === "object" &&
  json !== null &&
  !Array.isArray(json) &&
  (json.$snap === "secret" || json.$snap === "redacted")

/** Whether an encoded value has secrets that are not sealed. */
export const hasOpenSecrets = (text: string): boolean =>
  text.includes('{"$snap":"secret"') || text.includes('{"$snap":"redacted"')

/**
 * Rewrites each outermost secret. With `known`, a string that merely contains a known secret counts as one too, so
 * that a task which passes a password on under another name does not store it in the clear.
 */
export const replaceSecrets = (text: string, replace: (secret: Json) => Json, known?: Scrubber): string => {
  const visit = (json: Json): Json => {
    if (isSecret(json)) return replace(json)
    if (typeof json === "string") return known?.isIn(json) ? replace({ $snap: "secret", value: json }) : json
    if (typeof json !== "object" || json === null) return json
    if (Array.isArray(json)) return json.map(visit)
    if (typeof json.$snap === "string") {
      const value = json.value ?? null
      if (["Map", "Set", "object"].includes(json.$snap)) return { ...json, value: visit(value) }
      return json.$snap === "URL" && known?.isIn(String(value)) ? replace({ $snap: "secret", value: json }) : json
    }
    if (Object.keys(json).some((key) => known?.isIn(key))) return replace({ $snap: "secret", value: json })
    return Object.fromEntries(Object.entries(json).map(([key, field]) => [key, visit(field)]))
  }
  return JSON.stringify(visit(JSON.parse(text)))
}

/** An encoded value with its secrets left out. */
export const withoutSecrets = (text: string): string => (hasOpenSecrets(text) ? replaceSecrets(text, () => mask) : text)

/** Masking anything shorter would garble ordinary output, and show by its places what the secret is. */
const shortestScrubbed = 4

/** A secret as it is, and as it looks in printed JSON and in a URL. */
const printedForms = (text: string): Array<string> => [
  text,
  JSON.stringify(text).slice(1, -1),
  encodeURIComponent(text),
]

const longestFirst = (texts: ReadonlyArray<string>): Array<string> =>
  [...new Set(texts)].sort((a, b) => b.length - a.length)

/** Prepares secrets of the process, such as its database's password, once for many scrubbers. */
export const ambientSecrets = (texts: ReadonlyArray<string>): ReadonlyArray<string> =>
  longestFirst(texts.flatMap((text) => printedForms(text.toWellFormed())))

/** The secrets that one attempt has seen. */
export class Scrubber {
  /** Longest first, so that a secret which contains another is masked whole. */
  private masked: ReadonlyArray<string>
  private secrets: Array<string> = []
  private readonly ambient: ReadonlyArray<string>

  /** Secrets from {@link ambientSecrets} are masked in text. They do not make a value that holds them a secret. */
  constructor(ambient: ReadonlyArray<string> = []) {
    this.ambient = ambient
    this.masked = ambient
  }

  get isEmpty(): boolean {
    return this.secrets.length === 0
  }

  /** Takes note of the open secrets in an encoded value, and says whether any was new. */
  learn(encoded: string): boolean {
    if (!hasOpenSecrets(encoded)) return false
    const found = new Set(this.secrets)
    const collect = (json: Json): Json => {
      if (typeof json === "object" && json !== null) {
        for (const [key, field] of Object.entries(json)) if (key !== "$snap") collect(field)
      } else if (typeof json !== "boolean" && json !== null && String(json).length >= shortestScrubbed) {
        const text = String(json).toWellFormed()
        const credentials = /^(?:bearer|basic) +(\S{4,})$/i.exec(text)?.[1] ?? text
        // Printing an object breaks long text into its lines.
        for (const line of text.split(/\r?\n/)) if (line.trim().length >= 16) found.add(line.trim())
        for (const form of [...printedForms(text), credentials]) found.add(form)
      }
      return null
    }
    replaceSecrets(encoded, collect)
    const grew = found.size > this.secrets.length
    this.secrets = [...found]
    this.masked = longestFirst([...found, ...this.ambient])
    return grew
  }

  /** A copy to which the ambient secrets are secrets like any other. */
  withAmbient(): Scrubber {
    if (this.ambient.length === 0) return this
    const copy = new Scrubber(this.masked)
    copy.secrets = [...this.masked]
    return copy
  }

  isIn(text: string): boolean {
    return this.secrets.some((secret) => text.includes(secret))
  }

  scrub(text: string): string {
    return this.masked.reduce((scrubbed, secret) => scrubbed.replaceAll(secret, mask), text)
  }

  /** JSON text of a value whose strings and keys are scrubbed. */
  scrubbedJson(value: unknown): string {
    return JSON.stringify(value, (parentKey, field: unknown) => {
      if (typeof field === "string") return this.scrub(field)
      // The record's own field names must stay, even if a secret is a part of one.
      if (parentKey === "" || parentKey === "cause") return field
      if (typeof field !== "object" || field === null || !Object.keys(field).some((key) => this.scrub(key) !== key))
        return field
      return Object.fromEntries(Object.entries(field).map(([key, inner]) => [this.scrub(key), inner]))
    })
  }

  /** How much of the end of `text` could be the start of a secret, and so must wait for what follows. */
  undecidedLength(text: string): number {
    let longest = 0
    for (const secret of this.masked) {
      for (let length = Math.min(secret.length - 1, text.length); length > longest; length--) {
        if (text.endsWith(secret.slice(0, length))) longest = length
      }
    }
    return longest
  }
}
