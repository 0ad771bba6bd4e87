/** Tells how an Effect failed from anything that was thrown. It goes by a shared symbol, as snap may be loaded twice. */

const mark = Symbol.for("snap.effectFailure")

/** Carries an Effect's typed failure through code that throws. */
export const withTypedFailure = <Carrier extends object>(carrier: Carrier, failure: unknown): Carrier =>
  Object.defineProperties(carrier, { [mark]: { value: "typed" }, failure: { value: failure } })

export const hasTypedFailure = (thrown: unknown): thrown is { readonly failure: unknown } =>
  Reflect.get(Object(thrown), mark) === "typed"

/** Thrown by a step whose Effect was interrupted, which says nothing about the step. */
export const interruption: object = { [mark]: "interrupted" }

export const isInterruption = (thrown: unknown): boolean => Reflect.get(Object(thrown), mark) === "interrupted"
