import { ObsError } from "../../platform/errors.ts";
import { printToStderr } from "../../platform/stdio.ts";

const KEY = { interrupt: "\x03", end: "\x04", eraseLine: "\x15", erase: ["\x7f", "\b"], enter: ["\r", "\n"] };
/** What arrow keys and the like send. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: a terminal's sequences start with ESC
const ESCAPE_SEQUENCE = /\x1b(?:\[[0-9;]*[@-~]|O[@-~])/g;
/** A line break that more input follows this soon was pasted. Ending there would send the rest to the shell. */
const PASTE_GAP_MS = 100;

/** Reads from the terminal on stdin without showing what is typed. */
export async function promptHidden(question: string): Promise<Buffer> {
  const { stdin } = process;
  stdin.setRawMode(true);
  printToStderr(question);
  const answer = await readAnswer(stdin).finally(() => {
    stdin.setRawMode(false);
    stdin.pause();
    printToStderr("\n");
  });
  if (answer !== undefined) return Buffer.from(answer);
  // Raw mode turned Ctrl-C into a character. The shell should still see an interrupt.
  process.kill(process.pid, "SIGINT");
  throw new ObsError("secret_value_invalid", "the prompt was interrupted, so nothing was stored", {
    hint: "Run the command again.",
  });
}

/** Undefined if it was interrupted, or the terminal went away. */
function readAnswer(input: NodeJS.ReadStream): Promise<string | undefined> {
  return new Promise((resolve) => {
    const typed: string[] = [];
    let previous = "";
    let timer: ReturnType<typeof setTimeout> | undefined;
    const finish = (answer?: string): void => {
      input.off("data", onData);
      resolve(answer);
    };
    const onData = (chunk: string): void => {
      clearTimeout(timer);
      for (const character of chunk.replace(ESCAPE_SEQUENCE, "")) {
        if (character === KEY.interrupt || character === KEY.end) {
          finish(character === KEY.end ? typed.join("") : undefined);
          return;
        }
        if (character === KEY.eraseLine) typed.length = 0;
        else if (KEY.erase.includes(character)) typed.pop();
        else if (!KEY.enter.includes(character)) typed.push(character);
        else if (previous + character !== "\r\n") typed.push("\n");
        previous = character;
      }
      if (KEY.enter.includes(previous)) timer = setTimeout(() => finish(typed.slice(0, -1).join("")), PASTE_GAP_MS);
    };
    input.setEncoding("utf8");
    input.on("data", onData);
    input.once("end", () => finish());
    input.once("error", () => finish());
  });
}
