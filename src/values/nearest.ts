/** Guessing which name a mistyped one stands for. */

/** How many characters must be added, dropped or changed to turn one text into the other. */
const editDistance = (from: string, to: string): number => {
  let above = Array.from({ length: to.length + 1 }, (_, column) => column)
  for (let line = 0; line < from.length; line++) {
    const row = [line + 1]
    for (let column = 0; column < to.length; column++) {
      const changed = (above[column] ?? 0) + (from[line] === to[column] ? 0 : 1)
      row.push(Math.min(changed, (above[column + 1] ?? 0) + 1, (row[column] ?? 0) + 1))
    }
    above = row
  }
  return above[to.length] ?? 0
}

/** The known name that is most like the given one, whatever their case; the first of equals. */
export const nearestName = (given: string, known: Iterable<string>): string | undefined => {
  const typed = given.slice(0, 100).toLowerCase()
  return [...known]
    .map((name) => ({ name, distance: editDistance(typed, name.toLowerCase()) / Math.max(typed.length, name.length) }))
    .sort((a, b) => a.distance - b.distance)[0]?.name
}
