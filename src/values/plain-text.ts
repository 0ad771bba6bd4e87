// biome-ignore lint/suspicious/noControlCharactersInRegex: these are the characters being removed
const controlCharacters = /[\u0000-\u0008\u000b-\u001f\u007f-\u009f\u202a-\u202e\u2066-\u2069]/g
// biome-ignore lint/suspicious/noControlCharactersInRegex: colour codes start with the escape character
export const colourCodes = /\u001b\[[0-9;]*m/g

/** Makes users' text safe for a terminal: it cannot move the cursor, set a title or reorder a line. */
export const plainText = (text: string): string =>
  text.replace(colourCodes, "").replaceAll("\r\n", "\n").replace(controlCharacters, "\ufffd")
