// The WebSocket to the command. The page asks and the server answers, in turns, so a slow page only misses frames.

const RETRY_MS = 1500;

let wishes = {}; // the sliders that have moved since the last question

export function wish(values) {
  Object.assign(wishes, values);
}

export function isWished(name) {
  return name in wishes;
}

/** Hand each answer to `onNews`, for ever: a command that starts later on the same port takes the page over. */
export function connect(onNews, onClose) {
  const socket = new WebSocket(`ws://${location.host}/news`);
  const ask = () => {
    socket.send(JSON.stringify(wishes));
    wishes = {};
  };
  socket.onopen = () => {
    wishes = {}; // they were meant for another run
    ask();
  };
  socket.onmessage = ({ data }) => {
    const news = JSON.parse(data);
    try {
      onNews(news);
    } finally {
      if (!news.ended && socket.readyState === WebSocket.OPEN) ask();
    }
  };
  socket.onclose = () => {
    onClose();
    setTimeout(() => connect(onNews, onClose), RETRY_MS);
  };
}

export function fromBase64(text) {
  return Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
}

/** A curve comes as 16-bit integers. */
export function fromHundredths(text) {
  return Array.from(new Int16Array(fromBase64(text).buffer), (value) => value / 100);
}
