/** Types are not checked when a file is run. Says which option is not among the known ones, if any. */
export const unknownOption = (owner: string, given: object, known: ReadonlyArray<string>): string | undefined => {
  const unknown = Object.keys(given).find((option) => !known.includes(option))
  return unknown && `${owner} has no option ${unknown}. There are: ${known.join(", ")}.`
}
