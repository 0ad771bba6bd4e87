/** An error that was stored, made again for a handler to catch. */
import type { ErrorRecord } from "../values/error-record.ts"
import { hasTypedFailure, withTypedFailure } from "./typed-failure.ts"

/** A failure as it is read back. */
export interface StoredError {
  readonly error: ErrorRecord
  readonly failure?: unknown
}

const classNames = Symbol.for("snap.errorClasses")

/**
 * Makes `instanceof` hold for a copy, or a handler would take another branch after a wait than it took before. A class
 * cannot be found by its name, so the copy learns its class, and gains its methods, when it is first tested against it.
 */
const matchCopiesByName = (): void => {
  if (Object.hasOwn(Error, Symbol.hasInstance)) return
  const ordinary = Function.prototype[Symbol.hasInstance]
  Object.defineProperty(Error, Symbol.hasInstance, {
    configurable: true,
    value(this: ErrorConstructor, value: unknown): boolean {
      if (ordinary.call(this, value)) return true
      const names: unknown = typeof value === "object" && value !== null && Reflect.get(value, classNames)
      if (!Array.isArray(names) || !names.includes(this.name)) return false
      Object.setPrototypeOf(value, this.prototype)
      return true
    },
  })
}

const copyOf = ({ name, message, stack, tag, fields, cause }: ErrorRecord): Error => {
  const copy = new Error(message, cause && { cause: copyOf(cause) })
  return Object.assign(copy, fields, { name }, stack && { stack }, tag && { _tag: tag })
}

export const errorCopy = (stored: StoredError): Error => {
  const copy = copyOf(stored.error)
  const names = (stored.error.classes ?? [stored.error.name]).filter((name) => name !== "Error")
  if (names.length > 0) matchCopiesByName()
  Object.defineProperty(copy, classNames, { value: names })
  return "failure" in stored ? withTypedFailure(copy, stored.failure) : copy
}

/** The error, its causes, and the typed failures that they carry. */
export const causesOf = (thrown: unknown): Set<unknown> => {
  const chain = new Set([thrown])
  for (const each of chain) {
    if (hasTypedFailure(each)) chain.add(each.failure)
    if (each instanceof Error && each.cause !== undefined && chain.size < 20) chain.add(each.cause)
    if (each instanceof AggregateError) for (const inner of each.errors) chain.add(inner)
  }
  return chain
}
