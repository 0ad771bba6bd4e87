/** How long a task waits between attempts, in milliseconds. */
export interface Backoff {
  readonly initial: number
  readonly factor: number
  readonly max: number
}

export const defaultBackoff: Backoff = { initial: 1000, factor: 2, max: 600_000 }

/**
 * The wait after a task's `failures`-th failure. `random`, from 0 to 1, spreads it by a fifth either way,
 * so that tasks which failed together do not come back together.
 */
export const backoffDelay = (backoff: Backoff, failures: number, random: number): number => {
  if (backoff.initial === 0) return 0
  const grown = Math.min(backoff.max, backoff.initial * backoff.factor ** (failures - 1))
  return Math.round(Math.min(backoff.max, grown * (0.8 + 0.4 * random)))
}

/** As it is stored with a claim: nothing for the default. */
export const encodeBackoff = ({ initial, factor, max }: Backoff = defaultBackoff): string | undefined =>
  initial === defaultBackoff.initial && factor === defaultBackoff.factor && max === defaultBackoff.max
    ? undefined
    : JSON.stringify({ initial, factor, max })
