/** What an attempt says of a handler that probably did not do what its author meant. */

export const lateCall = (name: string, host: string): string =>
  `snap: "${name}" called ${host} after its handler had returned, so the call is not metered and no budget holds it. Await it.`

export const unmeteredCall = (host: string): string =>
  `It called ${host} through a client that snap cannot meter, such as undici. Use fetch, or ctx.spend with ctx.meter.`

export const repeatedStep = (name: string, count: number): string =>
  `The step "${name}" was called ${count + 1} times, and ${count} of the calls did not run: a step that is stored gives its value again. Give each call a name of its own.`

export const paidOutsideSteps =
  "It called a model outside ctx.step before a wait, so it pays for that call again each time that it starts. Put the call in a step."

export const tookAnotherWay = (bypassed: ReadonlyArray<string>): string => {
  const others = bypassed.length > 3 ? ` and ${bypassed.length - 3} more` : ""
  return `It took another way than an earlier attempt, and left out ${bypassed.slice(0, 3).join(", ")}${others}, whose effects still stand. Make each choice inside a step, a catch too, and throw NonRetryableError after undoing work.`
}
