using System.Text.Json.Nodes;

namespace GpSampling.Cli.Tests;

/// <summary>Values that other software found for richer models of third-party data. docs/accuracy.md names the sources.</summary>
public class PublishedModelTests : CliTest
{
    private const string Exponential = " --kernel exponential --out ~m.gpm";

    [DataFact]
    public void CountsAndProportionsReachTheOptimaOfGlmmTmb()
    {
        void Check(string line, double logLikelihood, double variance, double length, double? laplaceError = null)
        {
            JsonNode fit = Succeed("fit " + line + Exponential);
            if (laplaceError is { } bySampling)
                Assert.Equal(bySampling, (double)fit["laplaceError"], 0.003 + (0.06 * bySampling));
            Assert.Equal(logLikelihood, (double)fit["logLikelihood"], 0.001);
            Assert.Equal(variance, (double)fit["parameters"]["variance"], 0.005 * variance);
            Assert.Equal(length, (double)fit["parameters"]["length"], 0.005 * length);
        }

        const string Rongelap = "%rongelap.csv --coords x,y --value count --family poisson --exposure time";
        const string LoaLoa = "%loaloa.csv --coords longitude,latitude --value npos --family binomial --trials ntot";
        Check(Rongelap, -1317.98948, 0.29639, 103.27, laplaceError: 0.005);
        Check(Rongelap + " --nugget 0.1", -1317.19459, 0.26494, 151.86);
        Check(LoaLoa, -683.86481, 2.5226, 0.6818, laplaceError: 0.52);
        Check(LoaLoa + " --covariates elev1,elev2,elev3,elev4,maxNDVI1,seNDVI", -644.55544, 0.94234, 0.39729);
        Check(
            "%gambia.csv --coords x,y --value pos --family binomial --covariates age,netuse,treated,green,phc",
            -1181.91536,
            0.81507,
            9.2068,
            laplaceError: 0.275
        );
    }

    [DataFact]
    public void TwentyThousandCountsGiveTheirLatentField()
    {
        Succeed("fit %counts-train.csv --coords x,y --value value --family poisson" + Exponential);
        Succeed("predict ~m.gpm --at %counts-test.csv --out ~p.npy");
        (double Error, double Sd)[] cases =
        [
            .. Read("p.npy").Values.Chunk(8).Zip(Rows("counts-test"), (row, test) => (row[2] - test[3], row[3])),
        ];
        Assert.InRange(Math.Sqrt(cases.Average(c => c.Error * c.Error)), 0, 0.45);
        Assert.InRange(cases.Average(c => Math.Abs(c.Error) < 1.96 * c.Sd ? 1 : 0), 0.93, 0.97);
    }

    [DataFact]
    public void ConcreteReachesTheOptimumOfScikitLearn()
    {
        double[][] all = Rows("concrete");
        double[][] train = [.. all.Where((_, i) => i % 5 != 4)];
        double[] mean = [.. all[0].Select((_, j) => train.Average(row => row[j]))];
        double[] sd = [.. mean.Select((center, j) => Math.Sqrt(train.Average(row => Math.Pow(row[j] - center, 2))))];
        void Save(string name, IEnumerable<double[]> rows) =>
            WriteRows(name, "a,b,c,d,e,f,g,h,v", rows.Select(row => row.Select((x, j) => (x - mean[j]) / sd[j])));
        Save("train.csv", train);
        Save("test.csv", all.Where((_, i) => i % 5 == 4));
        Assert.Equal(
            -301.71586,
            LogLikelihood("~train.csv --coords a,b,c,d,e,f,g,h --value v --kernel matern --nu 2.5 --trend none"),
            0.001
        );
        Assert.Equal(4.5562, sd[8] * (double)Succeed("predict ~m.gpm --at ~test.csv --out ~p.csv")["scores"]["rmse"], 0.005);
    }

    [DataFact]
    public void MaunaLoaHasTheLikelihoodsOfTheBook()
    {
        WriteRows("d.csv", "year,co2", Rows("co2-monthly").Select(row => (double[])[row[0], row[1] - 337.053526]));
        const string Model =
            "~d.csv --coords year --value co2 --trend none --kernel rbf+rbf*periodic+rational-quadratic+rbf --variance 4356 --length 67 --period 1 --nugget 0.0361"
            + " --set variance2=5.76,length2=90,length3=1.3,variance4=0.4356,length4=1.2,alpha4=0.78,variance5=0.0324,length5=0.134 --fix period3";
        Assert.Equal(
            -87.0337,
            LogLikelihood(Model + ",variance,length,variance2,length2,length3,variance4,length4,alpha4,variance5,length5,nugget"),
            1e-4
        );
        Assert.Equal(-83.214, LogLikelihood(Model), 1e-3);
    }

    [DataFact]
    public void JuraIsCokrigedAsByGstat()
    {
        double[][] test = Rows("jura-test");
        static IEnumerable<double> Logs(double[] row, bool hidden) =>
            [row[0], row[1], hidden ? double.NaN : Math.Log(row[2]), Math.Log(row[6]), Math.Log(row[8])];
        WriteRows(
            "d.csv",
            "Xloc,Yloc,cd,ni,zn",
            Rows("jura-train").Select(row => Logs(row, false)).Concat(test.Select(row => Logs(row, true)))
        );
        Assert.Equal(
            -254.07769,
            LogLikelihood("~d.csv --coords Xloc,Yloc --value cd,ni,zn --cokrige --kernel exponential"),
            0.001
        );
        Succeed("predict ~m.gpm --at %jura-test.csv --out ~p.npy");
        double[][] rows = [.. Read("p.npy").Values.Chunk(14)];
        Assert.Equal(0.41225, rows.Zip(test, (row, truth) => Math.Abs(Math.Exp(row[2]) - truth[2])).Average(), 5e-4);
        Assert.Equal(0.182655, rows[0][4] * rows[0][4], 5e-4);
    }

    [DataFact]
    public void OzoneAndWindsHaveTheirLikelihoodsInSpaceAndTime()
    {
        const string Separable = " --coords lon,lat,day --value ozone --kernel exponential(lon,lat)*exponential(day)";
        WriteRows("d.csv", "lon,lat,day,station,ozone", Rows("ozone2").Where(row => row[2] <= 10));
        Assert.Equal(-5006.74838, LogLikelihood("~d.csv" + Separable), 0.001);
        Assert.Equal(
            -5383.20359,
            LogLikelihood("~d.csv --coords lon,lat,day --value ozone --kernel exponential(lon,lat;day)"),
            0.001
        );
        Assert.Equal(-46506.8245, LogLikelihood("%ozone2.csv" + Separable), 0.02);

        WriteRows("d.csv", "lon,lat,time,windspeed", Rows("jason3").Where((_, i) => i % 20 == 0));
        Assert.Equal(
            -2306.917,
            LogLikelihood("~d.csv --coords lon,lat,time --lonlat --value windspeed --kernel exponential"),
            0.001
        );
    }

    private double LogLikelihood(string line) => (double)Succeed($"fit {line} --out ~m.gpm")["logLikelihood"];

    private double[][] Rows(string name)
    {
        NumberArray array = ArrayFile.Read(Words($"%{name}.csv")[0], new());
        return [.. array.Values.Chunk(array.Columns)];
    }

    private void WriteRows(string name, string header, IEnumerable<IEnumerable<double>> rows) =>
        File.WriteAllLines(Folder[name], rows.Select(row => string.Join(',', row)).Prepend(header));
}
