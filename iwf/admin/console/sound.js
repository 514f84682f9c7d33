// The alarm's sound. It is a loop in the audio engine, since a browser slows the timers of a hidden tab.

const TONES = [960, 720, 960, 720]; // Hertz.
const TONE_SECONDS = 0.22;
const LOOP_SECONDS = 2.5;

const audio = new AudioContext();
let siren = null;

/** A browser plays nothing until somebody has used the page. */
const isMuted = () => audio.state !== "running";

function playAlarm({ loop }) {
  const rate = audio.sampleRate;
  const buffer = audio.createBuffer(1, LOOP_SECONDS * rate, rate);
  const samples = buffer.getChannelData(0);
  const length = Math.floor(TONE_SECONDS * rate);
  TONES.forEach((hertz, tone) => {
    for (let index = 0; index < length; index++) {
      const fade = Math.min(1, index / (0.01 * rate), (length - index) / (0.01 * rate));
      samples[tone * length + index] = 0.5 * fade * Math.sin((2 * Math.PI * hertz * index) / rate);
    }
  });
  const source = new AudioBufferSourceNode(audio, { buffer, loop });
  source.connect(audio.destination);
  source.start();
  return source;
}

function soundAlarm(isWanted) {
  if (isWanted) {
    siren ??= playAlarm({ loop: true });
  } else {
    siren?.stop();
    siren = null;
  }
}

const testSoundButton = () =>
  h("button", { key: "sound", onclick: () => siren || playAlarm({ loop: false }) }, "Test the alarm");

audio.onstatechange = () => $("#console").hidden || render();
for (const use of ["click", "keydown"]) document.addEventListener(use, () => isMuted() && audio.resume(), true);
